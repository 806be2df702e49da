/* Reads a subcommand's flags, and answers --help. */
#ifndef MEMMGR_FLAGS_H
#define MEMMGR_FLAGS_H

#include "cli/command.h"

#include <string.h>

/* Then runs the command. argv[0] is the command's name. */
int command_main(const struct command *command, int argc, char **argv);

static inline const struct flag *flags_of(const struct command *command)
{
    static const struct flag none = {0};
    return command->flags ? command->flags() : &none;
}

static inline bool runs_program(const struct command *command)
{
    return strstr(command->arguments, "PROGRAM");
}

static inline bool flag_needs_value(const struct flag *flag)
{
    return flag->value && flag->value[0] != '[';
}

#endif
