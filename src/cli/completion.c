/* memmgr completion: writes a shell's completion script from the commands' own tables. */
#include "cli/flags.h"

#include <stdlib.h>
#include <string.h>

/* Prints the words that a flag's help offers, such as "[0|text|json]" or "peak|end|SECONDS". */
static void print_choices(const struct flag *flag)
{
    for (const char *at = flag->value; *(at += strspn(at, "[]|"));) {
        int length = (int)strcspn(at, "[]|");
        if (strchr(flag->value, '|') && (*at < 'A' || *at > 'Z'))
            printf("%.*s ", length, at);
        at += length;
    }
}

static bool takes_path(const struct flag *flag)
{
    return flag->value && (strcmp(flag->value, "PATH") == 0 || strncmp(flag->value, "LIB", 3) == 0);
}

static void print_bash_case(const struct command *command)
{
    printf("    %s)\n        program=%s\n        flags='--help", command->name,
           runs_program(command) ? "yes" : "");
    for (const struct flag *flag = flags_of(command); flag->name; flag++)
        printf(" --%s%s", flag->name, flag_needs_value(flag) ? "=" : "");
    printf("'\n        case $flag in\n");
    for (const struct flag *flag = flags_of(command); flag->name; flag++) {
        if (flag->value && !takes_path(flag)) {
            printf("        --%s) choices=' ", flag->name);
            print_choices(flag);
            printf("' ;;\n");
        }
    }
    printf("        esac\n        ;;\n");
}

// clang-format off
static const char bash_start[] =
    "# Completion for memmgr in bash, written by 'memmgr completion bash'.\n"
    "_memmgr() {\n"
    "    local word=${COMP_WORDS[COMP_CWORD]} flag='' flags='' choices='' program='' lead='' i\n"
    "    # As a rule bash splits --flag=value into three words.\n"
    "    if [[ $word == = ]]; then flag=${COMP_WORDS[COMP_CWORD - 1]} word=''\n"
    "    elif [[ $word == --*=* ]]; then flag=${word%%=*} lead=${word%%=*}= word=${word#*=}\n"
    "    elif [[ ${COMP_WORDS[COMP_CWORD - 1]} == = ]]; then flag=${COMP_WORDS[COMP_CWORD - 2]}\n"
    "    fi\n";
static const char bash_end[] =
    "    for ((i = 2; i < COMP_CWORD; i++)); do # what follows a program is its own\n"
    "        [[ -z $program || ${COMP_WORDS[i]} == [-=]* || ${COMP_WORDS[i - 1]} == = ]] ||\n"
    "            flags='' choices='' program=''\n"
    "    done\n"
    "    [[ -n $flag$choices || $word != -* ]] || choices=$flags\n"
    "    if [[ -n $choices ]]; then\n"
    "        mapfile -t COMPREPLY < <(compgen -P \"$lead\" -W \"$choices\" -- \"$word\")\n"
    "    elif [[ -n $program && -z $flag ]]; then\n"
    "        mapfile -t COMPREPLY < <(compgen -c -- \"$word\")\n"
    "    else\n"
    "        compopt -o filenames 2>/dev/null\n"
    "        mapfile -t COMPREPLY < <(compgen -P \"$lead\" -f -- \"$word\")\n"
    "    fi\n"
    "    [[ ${COMPREPLY[0]-} != *= ]] || compopt -o nospace 2>/dev/null\n"
    "    return 0\n"
    "}\n"
    "complete -F _memmgr memmgr\n";
// clang-format on

static void print_bash(void)
{
    printf("%s    ((COMP_CWORD > 1)) || choices='--help --version", bash_start);
    for (size_t i = 0; commands[i]; i++)
        printf(" %s", commands[i]->name);
    printf("'\n    ((COMP_CWORD == 1)) || case ${COMP_WORDS[1]} in\n");
    for (size_t i = 0; commands[i]; i++)
        print_bash_case(commands[i]);
    printf("    esac\n%s", bash_end);
}

/* Inside double quotes, and inside the brackets of a description. */
static void print_zsh_text(const char *text)
{
    for (; *text; text++)
        printf("%s%c", strchr("\"$`\\[]:", *text) ? "\\" : "", *text);
}

static void print_zsh_flag(const struct flag *flag)
{
    const char *joint = flag_needs_value(flag) ? "=" : "=-";
    printf("        \"*--%s%s[", flag->name, flag->value ? joint : "");
    print_zsh_text(flag->help);
    printf("]");
    if (takes_path(flag)) {
        printf(":path:_files");
    } else if (flag->value) {
        printf("%svalue:(", flag_needs_value(flag) ? ":" : "::");
        print_choices(flag);
        printf(")");
    }
    printf("\" \\\n");
}

static void print_zsh(void)
{
    printf("#compdef memmgr\n# Written by 'memmgr completion zsh'.\n"
           "if ((CURRENT == 2)); then\n    local -a all=(\n");
    for (size_t i = 0; commands[i]; i++) {
        printf("        \"%s:", commands[i]->name);
        print_zsh_text(commands[i]->summary);
        printf("\"\n");
    }
    printf("    )\n    _describe command all\n    return\nfi\n"
           "shift words\n((CURRENT--))\ncase $words[1] in\n");
    for (size_t i = 0; commands[i]; i++) {
        printf("%s)\n    _arguments -S \"--help[show the help]\" \\\n", commands[i]->name);
        for (const struct flag *flag = flags_of(commands[i]); flag->name; flag++)
            print_zsh_flag(flag);
        printf("        %s\n    ;;\n",
               runs_program(commands[i]) ? "'(-)1:program:_command_names -e' '*::argument:_normal'"
                                         : "':file:_files'");
    }
    printf("esac\n");
}

static int run(char **arguments)
{
    if (!arguments[0] || arguments[1] ||
        !(is_word(arguments[0], "bash") || is_word(arguments[0], "zsh")))
        fail(EXIT_USAGE, "completion takes one word, bash or zsh");
    (is_word(arguments[0], "bash") ? print_bash : print_zsh)();
    return finish_output(EXIT_SUCCESS);
}

const struct command completion_command = {
    "completion",
    "bash|zsh",
    "Print the script with which a shell completes memmgr's commands and flags",
    "Installing memmgr puts both scripts where the shells look for them.\n"
    "\nExample:\n"
    "  source <(memmgr completion bash)\n",
    NULL,
    NULL,
    run,
};
