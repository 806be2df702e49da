#include "cli/command.h"

#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define SPACES " \t\r\n"

enum { FIRST_FLAG_CODE = 256, HELP_COLUMN = 26 };

__attribute__((format(printf, 1, 0))) static void complain_with(const char *format,
                                                                va_list arguments)
{
    (void)fflush(stdout);
    (void)fputs("memmgr: ", stderr);
    (void)vfprintf(stderr, format, arguments);
    (void)fputc('\n', stderr);
}

void complain(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain_with(format, arguments);
    va_end(arguments);
}

void fail(int status, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    complain_with(format, arguments);
    va_end(arguments);
    exit(status);
}

void *must_have(void *allocated)
{
    if (!allocated)
        fail(EXIT_FAILURE, "out of memory");
    return allocated;
}

char *formatted(const char *format, ...)
{
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return must_have(length < 0 ? NULL : text);
}

bool is_word(const char *text, const char *word)
{
    text += strspn(text, SPACES);
    size_t length = strlen(word);
    return strncasecmp(text, word, length) == 0 && !text[length + strspn(text + length, SPACES)];
}

bool parse_seconds(const char *text, double *seconds)
{
    char *end;
    *seconds = strtod(text, &end);
    return end != text && *seconds >= 0 && (is_word(end, "") || is_word(end, "s"));
}

FILE *scratch_file(void)
{
    FILE *file = tmpfile();
    if (!file)
        fail(EXIT_FAILURE, "cannot make a temporary file: %s", strerror(errno));
    fcntl(fileno(file), F_SETFD, FD_CLOEXEC);
    return file;
}

char *read_line(FILE *in)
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

void read_from_argument(const char *command, char **arguments)
{
    if (arguments[0] && arguments[1])
        fail(EXIT_USAGE, "%s takes one file; see 'memmgr %s --help'", command, command);
    if (arguments[0] && strcmp(arguments[0], "-") != 0 && !freopen(arguments[0], "r", stdin))
        fail(EXIT_FAILURE, "cannot read %s: %s", arguments[0], strerror(errno));
}

int finish_output(int status)
{
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    complain("cannot write the output: %s", strerror(errno));
    return EXIT_FAILURE;
}

static void print_flag(const struct flag *flag)
{
    int width = printf("  --%s", flag->name);
    if (flag->value)
        width +=
            flag->value[0] == '[' ? printf("[=%s", flag->value + 1) : printf("=%s", flag->value);
    printf("%*s  %s\n", width < HELP_COLUMN ? HELP_COLUMN - width : 0, "", flag->help);
}

static int print_help(const struct command *command, const struct flag *flags)
{
    printf("Usage: memmgr %s %s\n%s.\n\nFlags:\n", command->name, command->arguments,
           command->summary);
    for (; flags->name; flags++)
        print_flag(flags);
    print_flag(&(struct flag){"help", NULL, "show this help"});
    printf("\n%s", command->details);
    return finish_output(EXIT_SUCCESS);
}

static int usage_error(const struct command *command, const char *problem, const char *argument)
{
    complain("%s %s; see 'memmgr %s --help'", problem, argument, command->name);
    return EXIT_USAGE;
}

int command_main(const struct command *command, int argc, char **argv)
{
    const struct flag *flags = command->flags ? command->flags() : &(const struct flag){0};
    struct option table[MAX_FLAGS + 2] = {{"help", no_argument, NULL, 'h'}};
    for (int i = 0; flags[i].name; i++) {
        int takes =
            flags[i].value && flags[i].value[0] == '[' ? optional_argument : required_argument;
        table[i + 1] = (struct option){flags[i].name, flags[i].value ? takes : no_argument, NULL,
                                       FIRST_FLAG_CODE + i};
    }
    /* Flags stop at a program's name: those after it are the program's. */
    const char *letters = strstr(command->arguments, "PROGRAM") ? "+:h" : ":h";
    optind = 0;
    for (int code; (code = getopt_long(argc, argv, letters, table, NULL)) != -1;) {
        if (code == 'h')
            return print_help(command, flags);
        if (code == ':')
            return usage_error(command, "a value must follow", argv[optind - 1]);
        if (code == '?' && optopt >= FIRST_FLAG_CODE)
            return usage_error(command, "no value is allowed in", argv[optind - 1]);
        if (code == '?')
            return usage_error(command, "unknown flag",
                               optopt ? (char[]){'-', (char)optopt, '\0'} : argv[optind - 1]);
        size_t number = (size_t)(code - FIRST_FLAG_CODE);
        const char *allowed = command->take_flag(number, optarg);
        if (allowed) {
            complain("bad value \"%.80s\" for --%s: it must be %s", optarg, flags[number].name,
                     allowed);
            return EXIT_USAGE;
        }
    }
    if (optind == argc && letters[0] == '+')
        return usage_error(command, "no program to", command->name);
    return command->run(argv + optind);
}
