/* memmgr arena. */
#include "cli/command.h"

#include "cli/arena/arena.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static enum dialect dialect = DIALECT_ECHO;

static const struct flag *list_flags(void)
{
    static const struct flag flags[] = {{"dialect", "echo|classic", "the script's dialect (echo)"},
                                        {0}};
    return flags;
}

static const char *take_flag(size_t number, const char *value)
{
    (void)number;
    char word[16] = "";
    char more = 0;
    bool one_word = sscanf(value, "%15s %c", word, &more) == 1;
    dialect = strcasecmp(word, "classic") == 0 ? DIALECT_CLASSIC : DIALECT_ECHO;
    return one_word && (dialect == DIALECT_CLASSIC || strcasecmp(word, "echo") == 0)
               ? NULL
               : "echo or classic";
}

static int run(char **arguments)
{
    if (arguments[0] && arguments[1])
        fail(EXIT_USAGE, "arena takes one file; see 'memmgr arena --help'");
    if (arguments[0] && strcmp(arguments[0], "-") != 0 && !freopen(arguments[0], "r", stdin))
        fail(EXIT_FAILURE, "cannot read %s: %s", arguments[0], strerror(errno));
    return finish_output(arena_run_script(stdin, stdout, stderr, dialect, isatty(STDIN_FILENO)));
}

const struct command arena_command = {
    "arena",
    "[FLAGS] [FILE]",
    "Run a script in the arena simulator, which teaches first fit",
    "Reads standard input if there is no FILE. One command a line, with decimal numbers:\n"
    "  INITIALIZE n   ALLOC size   ALLOCALIGNED size align   REALLOC index size   FREE index\n"
    "  FILL index count value   DUMP   FINALIZE\n"
    "  in classic also: SHOW FREE   SHOW USAGE   SHOW ALLOCATIONS   SHOW MAP length\n"
    "Limits: an arena of 268435456 bytes, a map of 16777216 characters, a line of 4096.\n"
    "An error ends a script, with exit status 1; at a terminal you can go on.\n"
    "\nExamples:\n"
    "  printf 'INITIALIZE 32\\nALLOC 4\\nFILL 12 4 255\\nDUMP\\n' | memmgr arena\n"
    "  printf 'INITIALIZE 100\\nALLOC 20\\nSHOW MAP 50\\n' | memmgr arena --dialect=classic\n",
    list_flags,
    take_flag,
    run,
};
