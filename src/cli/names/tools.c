#include "cli/names/tools.h"

#include <fcntl.h>
#include <inttypes.h>
#include <spawn.h>
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* Returns what the tool has printed, or NULL if it is not there. */
static FILE *output_of(char *const *arguments, FILE *input)
{
    FILE *output = scratch_file();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    if (input)
        posix_spawn_file_actions_adddup2(&actions, fileno(input), STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&actions, fileno(output), STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    pid_t child;
    bool started = posix_spawnp(&child, arguments[0], &actions, NULL, arguments, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    if (!started) {
        (void)fclose(output);
        return NULL;
    }
    waitpid(child, NULL, 0);
    rewind(output);
    return output;
}

/* With no line, addr2line gives the nearest symbol, which in a stripped file is another function's.
 */
static void add_call(struct place *place, const char *function, const char *where)
{
    const char *colon = strrchr(where, ':');
    unsigned line = colon ? (unsigned)strtoul(colon + 1, NULL, 10) : 0;
    if (line && where[0] != '?' && function[0] != '?')
        LIST_ADD(place->calls, (struct call){.function = formatted("%s", function),
                                             .file = formatted("%.*s", (int)(colon - where), where),
                                             .line = line});
}

/* It prints each address, and then a function and a line for each level of inlining. */
static bool ask_addr2line(struct binary *binary, char *path)
{
    FILE *questions = scratch_file();
    EACH(place, binary->places)
        (void)fprintf(questions, "0x%" PRIx64 "\n", (*place)->offset);
    rewind(questions);
    FILE *answers = output_of((char *[]){"addr2line", "-aCfie", path, NULL}, questions);
    (void)fclose(questions);
    if (!answers)
        return false;
    size_t seen = 0;
    for (char *text; (text = read_line(answers)); free(text)) {
        char *where = strncmp(text, "0x", 2) == 0 ? NULL : read_line(answers);
        if (!where)
            seen++;
        else if (seen && seen <= binary->places.count)
            add_call(binary->places.items[seen - 1], text, where);
        free(where);
    }
    (void)fclose(answers);
    return true;
}

static int by_offset(const void *left, const void *right)
{
    uint64_t a = (*(struct place *const *)left)->offset;
    uint64_t b = (*(struct place *const *)right)->offset;
    return (a > b) - (a < b);
}

/* Takes the places in order. A line of nm's is "START SIZE KIND NAME". */
static void name_by_symbol(struct binary *binary, const char *line)
{
    char *rest;
    uint64_t start = strtoull(line, &rest, 16);
    uint64_t size = strtoull(rest, &rest, 16);
    if (strlen(rest) <= strlen(" T ") || rest[2] != ' ' || !strchr("TtWwi", rest[1]))
        return;
    const char *name = rest + strlen(" T ");
    size_t low = 0;
    for (size_t high = binary->places.count; low < high;) {
        size_t middle = (low + high) / 2;
        if (binary->places.items[middle]->offset < start)
            low = middle + 1;
        else
            high = middle;
    }
    for (; low < binary->places.count && binary->places.items[low]->offset - start < size; low++)
        if (!binary->places.items[low]->calls.count)
            LIST_ADD(binary->places.items[low]->calls,
                     (struct call){.function = formatted("%.*s", (int)strcspn(name, "@"), name)});
}

static bool ask_nm(struct binary *binary, char *path, char *flags)
{
    bool is_needed = false;
    EACH(place, binary->places)
        is_needed |= !(*place)->calls.count;
    FILE *symbols =
        is_needed ? output_of((char *[]){"nm", flags, "--defined-only", path, NULL}, NULL) : NULL;
    if (!symbols)
        return !is_needed;
    for (char *line; (line = read_line(symbols)); free(line))
        name_by_symbol(binary, line);
    (void)fclose(symbols);
    return true;
}

bool tools_name_places(struct binary *binary)
{
    /* NOLINTNEXTLINE(bugprone-sizeof-expression): the items are pointers */
    qsort(binary->places.items, binary->places.count, sizeof *binary->places.items, by_offset);
    char *path =
        formatted("%s%s", binary->path[0] == '/' ? "" : "./", binary->path); /* never a flag */
    bool done = ask_addr2line(binary, path) && ask_nm(binary, path, "-pSC") &&
                ask_nm(binary, path, "-pSCD");
    free(path);
    return done;
}
