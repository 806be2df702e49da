#include "cli/command.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const struct command *const commands[] = {
    &run_command, &compare_command, &report_command, &arena_command, &symbolize_command, NULL};

static void print_overview(FILE *out)
{
    (void)fputs(
        "Usage: memmgr COMMAND [FLAGS] [ARG...]\n"
        "Run programs on the memmgr allocator, and see where their memory goes.\n\nCommands:\n",
        out);
    for (size_t i = 0; commands[i]; i++)
        (void)fprintf(out, "  %-10s %s\n", commands[i]->name, commands[i]->summary);
    (void)fputs("\nFlags:\n"
                "  --help     show this help; every command has its own\n"
                "  --version  show the version\n"
                "\nExamples:\n"
                "  memmgr run ls -l\n"
                "  memmgr compare perl -e '$h{$_} = $_ for 1 .. 1e5'\n",
                out);
}

static const struct command *find_command(const char *name)
{
    for (size_t i = 0; commands[i]; i++)
        if (strcasecmp(name, commands[i]->name) == 0)
            return commands[i];
    fail(EXIT_USAGE, "unknown %s %s; see 'memmgr --help'", name[0] == '-' ? "flag" : "command",
         name);
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        print_overview(stderr);
        return EXIT_USAGE;
    }
    if (strcmp(argv[1], "help") == 0 && argc > 2)
        return command_main(find_command(argv[2]), 2, (char *[]){argv[2], "--help", NULL});
    if (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-h") == 0 ||
        strcmp(argv[1], "help") == 0) {
        print_overview(stdout);
        return finish_output(EXIT_SUCCESS);
    }
    if (strcmp(argv[1], "--version") == 0 || strcmp(argv[1], "-V") == 0) {
        puts("memmgr " MEMMGR_VERSION);
        return finish_output(EXIT_SUCCESS);
    }
    return command_main(find_command(argv[1]), argc - 1, argv + 1);
}
