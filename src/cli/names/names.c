#include "cli/names/names.h"

#include "cli/names/debug_info.h"
#include "cli/names/locate.h"
#include "cli/names/shorten.h"
#include "cli/names/symbols.h"

#include <inttypes.h>
#include <string.h>

enum { NAME_MOST = 100, NOTED_PATH_MOST = 100 };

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

static void read_files(struct binary *binary)
{
    Elf *code = locate_code(binary);
    symbols_name_places(binary, code);
    if (!debug_info_name_places(binary, code)) {
        Elf *debug = locate_debug_file(binary, code);
        symbols_name_places(binary, debug);
        debug_info_name_places(binary, debug);
        elf_end(debug);
    }
    elf_end(code);
}

static void finish_places(struct binary *binary)
{
    bool lacks_names = false;
    EACH(place, binary->places) {
        if (!(*place)->calls.count)
            LIST_ADD((*place)->calls, (struct call){0});
        EACH(call, (*place)->calls) {
            call->place = *place;
            lacks_names |= !call->full_name;
            if (call->full_name)
                shorten_function(call->function = formatted("%s", call->full_name), NAME_MOST);
            call->is_standard = is_standard(call);
        }
    }
    if (!lacks_names || !binary->note)
        binary->note = lacks_names ? "is stripped" : NULL;
}

void names_look_up(void)
{
    EACH(binary, binaries) {
        places_sort(*binary);
        if ((*binary)->places.count)
            read_files(*binary);
        finish_places(*binary);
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
    char *remark = formatted("%s %s, so some functions have no name.", path, binary->note);
    free(path);
    return printable(remark);
}
