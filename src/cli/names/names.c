#include "cli/names/names.h"

#include "cli/names/identity.h"
#include "cli/names/shorten.h"
#include "cli/names/tools.h"

#include <inttypes.h>
#include <search.h>
#include <string.h>

enum { NAME_MOST = 100, NOTED_PATH_MOST = 100 };

static LIST(struct binary *) binaries;
static struct binary nowhere;

static int compare_binaries(const void *left, const void *right)
{
    const struct binary *a = left;
    const struct binary *b = right;
    int order = strcmp(a->path, b->path);
    return order ? order : strcmp(a->build_id, b->build_id);
}

struct binary *binary_named(const char *path, const char *build_id, time_t seen_at)
{
    static void *by_name;
    struct binary key = {.path = (char *)path, .build_id = (char *)build_id};
    struct binary **known = tfind(&key, &by_name, compare_binaries);
    if (known)
        return *known;
    struct binary *binary = zeroed(1, sizeof *binary);
    *binary = (struct binary){
        .path = formatted("%s", path), .build_id = formatted("%s", build_id), .seen_at = seen_at};
    must_have(tsearch(binary, &by_name, compare_binaries));
    LIST_ADD(binaries, binary);
    return binary;
}

static int compare_places(const void *left, const void *right)
{
    uint64_t a = ((const struct place *)left)->offset;
    uint64_t b = ((const struct place *)right)->offset;
    return (a > b) - (a < b);
}

struct place *place_in(struct binary *binary, uint64_t offset)
{
    struct binary *keeper = binary ? binary : &nowhere;
    struct place key = {.binary = binary, .offset = offset};
    struct place **known = tfind(&key, &keeper->by_offset, compare_places);
    if (known)
        return *known;
    struct place *place = zeroed(1, sizeof *place);
    *place = key;
    must_have(tsearch(place, &keeper->by_offset, compare_places));
    LIST_ADD(keeper->places, place);
    return place;
}

static bool starts_with_any(const char *text, const char *const *starts)
{
    while (*starts && strncmp(text, *starts, strlen(*starts)) != 0)
        starts++;
    return *starts;
}

static bool is_standard(const struct call *call)
{
    static const char *const libraries[] = {"libc.so",   "libc-2",     "libstdc++", "libc++",
                                            "libgcc_s",  "libpthread", "ld-linux",  "ld-musl",
                                            "libmemmgr", NULL};
    static const char *const spaces[] = {"std::",  "__gnu_cxx::", "operator new",
                                         "__cxa_", "__libc_",     NULL};
    const struct binary *binary = call->place->binary;
    return (binary && starts_with_any(last_part(binary->path), libraries)) ||
           (call->file && strstr(call->file, "/include/c++/")) ||
           (call->function && (starts_with_any(without_return_type(call->function), spaces) ||
                               strcmp(call->function, "_start") == 0));
}

static void finish_places(struct binary *binary)
{
    EACH(place, binary->places) {
        if (!(*place)->calls.count)
            LIST_ADD((*place)->calls, (struct call){0});
        EACH(call, (*place)->calls) {
            call->place = *place;
            if (call->function)
                shorten_function(call->function, NAME_MOST);
            else if (!binary->note)
                binary->note = "is stripped, so some functions have no name";
            call->is_standard = is_standard(call);
        }
    }
}

void names_look_up(void)
{
    EACH(each, binaries) {
        struct binary *binary = *each;
        binary->note = identity_problem(binary);
        binary->is_the_same = !binary->note;
        if (binary->is_the_same && binary->places.count && !tools_name_places(binary))
            binary->note = "cannot be read without addr2line and nm (Debian: binutils)";
        finish_places(binary);
    }
    finish_places(&nowhere);
}

char *call_name(const struct call *call)
{
    const struct place *place = call->place;
    if (call->function)
        return printable(formatted("%s", call->function));
    return printable(formatted("%.*s%s0x%" PRIx64, NAME_MOST,
                               place->binary ? last_part(place->binary->path) : "",
                               place->binary ? "+" : "", place->offset));
}

char *call_text(const struct call *call)
{
    char *name = call_name(call);
    if (!call->function || !call->place->binary)
        return name;
    size_t room = CALL_TEXT_MOST - strlen(name) - strlen(" at :4294967295");
    char *where =
        shortened_path(call->file ? call->file : last_part(call->place->binary->path), room);
    char *text = call->file ? formatted("%s at %s:%u", name, where, call->line)
                            : formatted("%s in %s", name, where);
    free(name);
    free(where);
    return printable(text);
}

char *binary_remark(const struct binary *binary)
{
    if (!binary || !binary->note)
        return NULL;
    char *path = shortened_path(binary->path, NOTED_PATH_MOST);
    char *remark = formatted("%s %s.", path, binary->note);
    free(path);
    return printable(remark);
}
