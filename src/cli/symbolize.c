/* memmgr symbolize: copies a report, with each stack frame named by addr2line. */
#include "cli/command.h"

#include <errno.h>
#include <fcntl.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* One run of addr2line takes at most this many addresses. */
enum { BATCH = 512 };

/* A frame's line reads "    #3 0x7f12 (/path/of/file+0x12)". */
struct line {
    char *text;
    char *file, *offset; /* NULL unless this is a frame */
    char *names;         /* what replaces all but the frame's number; NULL if nothing is known */
    bool looked_up;
};

static struct line parse_line(char *text)
{
    struct line line = {.text = text};
    const char *open = strstr(text, " (");
    const char *plus = strrchr(text, '+');
    if (text[strspn(text, " ")] == '#' && open && plus > open && strncmp(plus, "+0x", 3) == 0) {
        line.file = must_have(strndup(open + 2, (size_t)(plus - open - 2)));
        line.offset = must_have(strndup(plus + 1, strspn(plus + 1, "0123456789abcdefx")));
    }
    return line;
}

static char *read_line(FILE *in)
{
    char *text = NULL;
    size_t capacity = 0;
    if (getline(&text, &capacity, in) < 0) {
        free(text);
        return NULL;
    }
    text[strcspn(text, "\r\n")] = '\0';
    return text;
}

static void add_name(struct line *line, const char *function, char *place)
{
    char *note = strstr(place, " (discriminator");
    if (note)
        *note = '\0';
    bool has_line = place[0] != '?' && !strstr(place, ":?") && place[0] != ':';
    if (!has_line && function[0] == '?')
        return;
    /* Without debug information the name is only the nearest symbol that the file has kept. */
    char *name = has_line ? formatted("%s at %s", function, place)
                          : formatted("%s+%s, near %s", line->file, line->offset, function);
    char *all = line->names ? formatted("%s\n         inlined in %s", line->names, name)
                            : formatted("%s", name);
    free(name);
    free(line->names);
    line->names = all;
}

/* addr2line prints each address, and then a function and a place for each level of inlining. */
static void read_answers(FILE *answers, struct line **batch, size_t count)
{
    size_t seen = 0;
    for (char *text; (text = read_line(answers)); free(text)) {
        if (strncmp(text, "0x", 2) == 0) {
            seen++;
            continue;
        }
        char *place = read_line(answers);
        if (place && seen && seen <= count)
            add_name(batch[seen - 1], text, place);
        free(place);
    }
}

static bool ask_addr2line(struct line **batch, size_t count)
{
    char *arguments[BATCH + 4] = {"addr2line", "-aCfie", batch[0]->file};
    for (size_t i = 0; i < count; i++)
        arguments[3 + i] = batch[i]->offset;
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return false;
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
    posix_spawn_file_actions_addopen(&actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    pid_t child;
    bool started = posix_spawnp(&child, arguments[0], &actions, NULL, arguments, environ) == 0;
    posix_spawn_file_actions_destroy(&actions);
    close(ends[1]);
    FILE *answers = must_have(fdopen(ends[0], "r"));
    read_answers(answers, batch, count);
    (void)fclose(answers);
    if (started)
        waitpid(child, NULL, 0);
    return started;
}

/* Looks up the first line's frame, and later ones in the same file. */
static bool look_up(struct line *lines, size_t count)
{
    struct line *batch[BATCH] = {lines};
    size_t size = 1;
    for (size_t i = 1; i < count && size < BATCH; i++) {
        if (lines[i].file && !lines[i].looked_up && strcmp(lines[i].file, lines->file) == 0) {
            lines[i].looked_up = true;
            batch[size++] = &lines[i];
        }
    }
    return ask_addr2line(batch, size);
}

static void print_line(const struct line *line)
{
    size_t indent = strspn(line->text, " ");
    if (line->names)
        printf("%.*s %s\n", (int)(indent + strcspn(line->text + indent, " ")), line->text,
               line->names);
    else
        puts(line->text);
}

static int run(char **arguments)
{
    if (arguments[0] && arguments[1])
        fail(EXIT_USAGE, "symbolize takes one file; see 'memmgr symbolize --help'");
    if (arguments[0] && strcmp(arguments[0], "-") != 0 && !freopen(arguments[0], "r", stdin))
        fail(EXIT_FAILURE, "cannot read %s: %s", arguments[0], strerror(errno));
    struct line *lines = NULL;
    size_t count = 0;
    for (char *text; (text = read_line(stdin)); count++) {
        if ((count & (count - 1)) == 0)
            lines = must_have(reallocarray(lines, 2 * count + 1, sizeof *lines));
        lines[count] = parse_line(text);
    }
    bool have_tool = true;
    for (struct line *line = lines; count && line < lines + count; line++) {
        if (line->file && !line->looked_up && have_tool)
            have_tool = look_up(line, count - (size_t)(line - lines));
        print_line(line);
        free(line->text);
        free(line->file);
        free(line->offset);
        free(line->names);
    }
    free(lines);
    if (!have_tool)
        puts("memmgr: install addr2line (Debian: binutils) to see function names");
    return finish_output(EXIT_SUCCESS);
}

const struct command symbolize_command = {
    "symbolize",
    "[FILE]",
    "Name the stack frames in a report of live blocks or of a fault",
    "Reads standard input if there is no FILE. 'memmgr run' does this by itself; use it on what a\n"
    "program wrote under a plain LD_PRELOAD, while its binaries are still the same.\n"
    "\nExample:\n"
    "  memmgr run --leaks --symbolizer= --output=leaks.txt ls && memmgr symbolize leaks.txt\n",
    NULL,
    NULL,
    run,
};
