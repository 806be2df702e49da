/* memmgr arena. */
#include "cli/command.h"

#include "cli/arena/arena.h"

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
    dialect = is_word(value, "classic") ? DIALECT_CLASSIC : DIALECT_ECHO;
    return dialect == DIALECT_CLASSIC || is_word(value, "echo") ? NULL : "echo or classic";
}

static int run(char **arguments)
{
    read_from_argument("arena", arguments);
    return finish_output(arena_run_script(stdin, stdout, stderr, dialect, isatty(STDIN_FILENO)));
}

const struct command arena_command = {
    "arena",
    "[FLAGS] [FILE]",
    "Run a script in the arena simulator, which teaches first fit",
    "Reads standard input if there is no FILE. One command a line; # starts a comment, and 0x a\n"
    "hexadecimal number:\n"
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
