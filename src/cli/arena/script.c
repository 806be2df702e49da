/* Turns lines into commands. */
#include "cli/arena/lines.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

enum { MAX_WORDS = 5 };

static const struct verb {
    const char *name, *topic, *usage;
    size_t numbers;
    arena_action *action;
} verbs[] = {
    {"INITIALIZE", NULL, "INITIALIZE n", 1, arena_initialize},
    {"FINALIZE", NULL, "FINALIZE", 0, arena_finalize},
    {"ALLOC", NULL, "ALLOC size", 1, arena_alloc},
    {"ALLOCALIGNED", NULL, "ALLOCALIGNED size align", 2, arena_alloc_aligned},
    {"REALLOC", NULL, "REALLOC index size", 2, arena_realloc},
    {"FREE", NULL, "FREE index", 1, arena_free},
    {"FILL", NULL, "FILL index count value", 3, arena_fill},
    {"DUMP", NULL, "DUMP", 0, arena_dump},
    {"SHOW", "FREE", "SHOW FREE", 0, arena_show_free},
    {"SHOW", "USAGE", "SHOW USAGE", 0, arena_show_usage},
    {"SHOW", "ALLOCATIONS", "SHOW ALLOCATIONS", 0, arena_show_allocations},
    {"SHOW", "MAP", "SHOW MAP length", 1, arena_show_map},
};

static const struct verb *find_verb(struct arena *arena, char *const *words, size_t count)
{
    bool is_show = strcasecmp(words[0], "SHOW") == 0;
    if (is_show && arena->dialect == DIALECT_ECHO) {
        arena_refuse(arena, "the echo dialect has no SHOW; use --dialect=classic");
        return NULL;
    }
    for (const struct verb *verb = verbs; verb < verbs + COUNT_OF(verbs); verb++)
        if (strcasecmp(words[0], verb->name) == 0 &&
            (!verb->topic || (count > 1 && strcasecmp(words[1], verb->topic) == 0)))
            return verb;
    if (is_show)
        arena_refuse(arena, "SHOW must be followed by FREE, USAGE, ALLOCATIONS or MAP");
    else
        arena_refuse(arena, "unknown command \"%.40s\"; see 'memmgr arena --help'", words[0]);
    return NULL;
}

static bool parse_number(struct arena *arena, const char *word, uint32_t *number)
{
    /* DUMP prints an address as eight digits. With no letter among them, they are decimal. */
    bool has_prefix = strncasecmp(word, "0x", 2) == 0;
    bool is_hexadecimal = has_prefix || (strlen(word) == 8 && word[strspn(word, "0123456789")]);
    const char *digits = word + (has_prefix ? 2 : 0);
    unsigned long long value = strtoull(digits, NULL, is_hexadecimal ? 16 : 10);
    *number = (uint32_t)value;
    size_t length = strspn(digits, is_hexadecimal ? "0123456789abcdefABCDEF" : "0123456789");
    return (length && !digits[length] && value <= UINT32_MAX) ||
           arena_refuse(
               arena, "\"%.40s\" is not a decimal number from 0 to %u, or 0x and a hexadecimal one",
               word, UINT32_MAX);
}

static bool execute(struct arena *arena, char *line)
{
    char *words[MAX_WORDS];
    size_t count = 0;
    char *rest = NULL;
    line[strcspn(line, "#")] = '\0';
    while (count < MAX_WORDS && (words[count] = strtok_r(count ? NULL : line, " \t", &rest)))
        count++;
    if (!count)
        return true;
    const struct verb *verb = find_verb(arena, words, count);
    if (!verb)
        return false;
    size_t names = verb->topic ? 2 : 1;
    if (count != names + verb->numbers)
        return arena_refuse(arena, "wrong number of arguments; write %s", verb->usage);
    uint32_t numbers[MAX_WORDS] = {0};
    for (size_t i = names; i < count; i++)
        if (!parse_number(arena, words[i], &numbers[i - names]))
            return false;
    if (!arena->bytes && verb->action != arena_initialize)
        return arena_refuse(arena, "there is no arena; INITIALIZE must come before %s", verb->name);
    return verb->action(arena, numbers);
}

static bool run_line(struct arena *arena, struct lines *lines, enum line_result result)
{
    if (result == LINE_TOO_LONG)
        return arena_refuse(arena, "the line is over the limit of %d characters", LINE_MAX_LENGTH);
    if (result == LINE_NOT_TEXT)
        return arena_refuse(arena,
                            "a character is not plain ASCII text (UTF-16 needs a byte-order mark)");
    if (arena->dialect == DIALECT_ECHO)
        (void)fprintf(arena->out, "%s\n", lines->text);
    return execute(arena, lines->text);
}

int arena_run_script(FILE *in, FILE *out, FILE *errors, enum dialect dialect, bool interactive)
{
    struct arena arena = {.dialect = dialect, .out = out};
    struct lines lines = {.in = in};
    struct stat input;
    bool reader_may_wait = fstat(fileno(in), &input) != 0 || !S_ISREG(input.st_mode);
    bool failed = false;
    while (!ferror(out)) {
        if (interactive)
            (void)fputs("arena> ", errors);
        enum line_result result = lines_next(&lines);
        if (result == LINE_NONE)
            break;
        bool done = run_line(&arena, &lines, result);
        if (reader_may_wait || !done)
            (void)fflush(out);
        if (!done)
            (void)fprintf(errors, "memmgr: line %zu: %s\n", lines.number, arena.error);
        failed |= !done;
        if (!done && !interactive)
            break;
        while (result != LINE_READ && result != LINE_NONE) { /* the rest of the refused line */
            result = lines_next(&lines);
            lines.number--;
        }
    }
    if (interactive)
        (void)fputc('\n', errors);
    if (ferror(in))
        (void)fprintf(errors, "memmgr: cannot read the script: %s\n", strerror(errno));
    arena_finalize(&arena, NULL);
    return failed || ferror(in) ? EXIT_FAILURE : EXIT_SUCCESS;
}
