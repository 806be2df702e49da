/* memmgr compare: chooses the allocators, and interleaves their runs. */
#include "cli/command.h"
#include "cli/compare/inherited.h"
#include "cli/compare/results.h"
#include "cli/compare/service.h"
#include "cli/compare/trial.h"
#include "cli/launch.h"
#include "cli/paths.h"
#include "text/options.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static const struct known {
    const char *name, *library, *package;
} known[] = {
    {"glibc", NULL, NULL},
    {"memmgr", NULL, NULL},
    {"jemalloc", "libjemalloc.so.2", "libjemalloc2"},
    {"mimalloc", "libmimalloc.so.2", "libmimalloc2.0"},
    {"tcmalloc", "libtcmalloc_minimal.so.4", "libtcmalloc-minimal4"},
};

enum { GLIBC, MEMMGR, JEMALLOC, KNOWN = COUNT_OF(known) };
enum {
    FLAG_RUNS,
    FLAG_JSON,
    FLAG_WITH,
    FLAG_ONLY,
    FLAG_IGNORE_OUTPUT,
    FLAG_LOAD,
    FLAG_PROBE,
    FLAG_SETTLE
};
enum { MAX_SETTLE_SECONDS = 3600 };

static size_t runs = 5;
static bool json, ignore_output;
static struct service service = {.settle_seconds = 3};
static bool settle_given;
static bool restricted, chosen[KNOWN];
static const char *extras[MAX_ALLOCATORS - KNOWN];
static size_t extra_count;
static struct allocator allocators[MAX_ALLOCATORS];
static size_t count;

static const struct flag *list_flags(void)
{
    static const struct flag flags[] = {
        [FLAG_RUNS] = {"runs", "N", "timed runs of each allocator (5)"},
        [FLAG_JSON] = {"json", NULL, "print one JSON object instead of the table"},
        [FLAG_WITH] = {"with", "LIB[,VAR=VALUE]...",
                       "add a library by path or by name, with settings"},
        [FLAG_ONLY] = {"only", "NAME[,NAME]...", "of the five usual allocators, run only these"},
        [FLAG_IGNORE_OUTPUT] = {"ignore-output", NULL, "rank runs even if their output differs"},
        [FLAG_LOAD] = {"load", "COMMAND", "the program is a server; time this shell command on it"},
        [FLAG_PROBE] = {"probe", "COMMAND",
                        "a shell command that succeeds once the server is ready"},
        [FLAG_SETTLE] = {"settle", "SECONDS", "how long the server rests after the load (3)"},
        {0},
    };
    return flags;
}

/* KNOWN if it is none of them. */
static size_t known_number(const char *name, size_t length)
{
    size_t number = 0;
    while (number < KNOWN && (strlen(known[number].name) != length ||
                              strncasecmp(name, known[number].name, length) != 0))
        number++;
    return number;
}

static const char *choose(const char *names)
{
    do {
        names += strspn(names, ", ");
        size_t length = strcspn(names, ", ");
        size_t number = known_number(names, length);
        if (number == KNOWN)
            return "some of glibc, memmgr, jemalloc, mimalloc and tcmalloc";
        restricted = chosen[number] = true;
        names += length;
    } while (names[strspn(names, ", ")]);
    return NULL;
}

static const char *take_flag(size_t number, const char *value)
{
    json |= number == FLAG_JSON;
    ignore_output |= number == FLAG_IGNORE_OUTPUT;
    if (number == FLAG_ONLY)
        return choose(value);
    if (number == FLAG_WITH) {
        if (extra_count == COUNT_OF(extras) || !*value)
            return "a library, and one of at most 27";
        extras[extra_count++] = value;
    } else if (number == FLAG_RUNS) {
        char *end;
        runs = strtoul(value, &end, 10);
        if (runs < 1 || runs > MAX_RUNS || !is_word(end, ""))
            return "a whole number from 1 to 1000";
    } else if (number == FLAG_LOAD || number == FLAG_PROBE) {
        *(number == FLAG_LOAD ? &service.load : &service.probe) = value;
        return *value ? NULL : "a shell command";
    } else if (number == FLAG_SETTLE) {
        settle_given = true;
        if (!parse_seconds(value, &service.settle_seconds) ||
            service.settle_seconds > MAX_SETTLE_SECONDS)
            return "a number of seconds from 0 to 3600";
    }
    return NULL;
}

static const char *library_of(size_t number)
{
    return number == MEMMGR ? own_library() : known[number].library;
}

/* A value may hold commas itself, so only one that a NAME= follows starts a setting. */
static char *next_setting(char *text)
{
    while ((text = strchr(text, ','))) {
        char *comma = text++;
        text += strspn(text, " ");
        size_t length =
            strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_");
        if (length && text[length] == '=') {
            *comma = '\0';
            return text;
        }
    }
    return NULL;
}

static void add_extra(const char *description)
{
    static char *pieces[MAX_ALLOCATORS];
    struct allocator *allocator = &allocators[count];
    char *library = pieces[count++] = must_have(strdup(description));
    allocator->name = description;
    size_t settings = 0;
    for (char *setting = library; (setting = next_setting(setting));) {
        if (settings == MAX_SETTINGS)
            fail(EXIT_USAGE, "--with takes at most %d settings", MAX_SETTINGS);
        allocator->settings[settings++] = setting;
    }
    struct options options = options_defaults();
    if (options_read(&options, allocator->settings, STDERR_FILENO))
        exit(EXIT_USAGE);
    size_t number = known_number(library, strlen(library));
    char *path = path_with_home("--with", library);
    allocator->library = number < KNOWN ? library_of(number) : realpath(path, NULL);
    free(path);
    if (number == KNOWN && !allocator->library)
        allocator->library = library; /* perhaps a name for the loader to search for */
    if (!trial_is_served(allocator))
        fail(EXIT_USAGE, "cannot preload %s: it is missing, does not load, or has no malloc",
             library);
}

static void add_allocators(void)
{
    for (size_t number = 0; number < KNOWN; number++) {
        if (restricted && !chosen[number])
            continue;
        allocators[count].name = known[number].name;
        allocators[count].library = library_of(number);
        if (!known[number].package || trial_is_served(&allocators[count]))
            count++;
        else if (number == JEMALLOC || restricted)
            complain("%s is not installed, so it is left out (Debian: apt install %s)",
                     known[number].name, known[number].package);
    }
    for (size_t i = 0; i < extra_count; i++)
        add_extra(extras[i]);
    if (!count)
        fail(EXIT_FAILURE, "there is no allocator to run");
}

static void show_progress(size_t round, const char *name)
{
    if (!isatty(STDERR_FILENO))
        return;
    (void)fputs("\r\033[K", stderr);
    if (name && round)
        (void)fprintf(stderr, "run %zu of %zu: %.60s", round, runs, name);
    else if (name)
        (void)fprintf(stderr, "warming up: %.60s", name);
}

static void disqualify(struct allocator *allocator, enum standing standing, const char *problem)
{
    allocator->standing = standing;
    allocator->problem = problem;
}

static struct trial run_once(const struct allocator *allocator, char **arguments, bool warm_up)
{
    return service.load ? service_run(allocator, arguments, &service, warm_up)
                        : trial_run(allocator, arguments, warm_up);
}

static void warm_up(struct allocator *allocator, char **arguments)
{
    struct trial trial = run_once(allocator, arguments, true);
    if (trial.failure)
        disqualify(allocator, FAILED, trial.failure);
    else if (!trial.served)
        disqualify(allocator, NOT_LOADED,
                   "not loaded: the program did not use this library's malloc");
}

static void measure(struct allocator *allocator, char **arguments)
{
    static const struct allocator *first;
    static uint64_t first_output;
    struct trial trial = run_once(allocator, arguments, false);
    if (!first && !trial.failure) {
        first = allocator;
        first_output = trial.output_hash;
    }
    if (trial.failure) {
        disqualify(allocator, FAILED, trial.failure);
    } else if (trial.output_hash != first_output && !ignore_output) {
        disqualify(
            allocator, OUTPUT_DIFFERS,
            formatted("printed something different from the first run on %s%s", first->name,
                      allocator == first ? "; if that is expected, use --ignore-output" : ""));
    } else {
        for (size_t figure = 0; figure < FIGURES; figure++)
            allocator->samples[figure][allocator->runs] = trial.figures[figure];
        allocator->runs++;
    }
}

static int run(char **arguments)
{
    struct options options = options_defaults();
    if (options_read(&options, environ, STDERR_FILENO))
        return EXIT_USAGE;
    if (!service.load && (service.probe || settle_given))
        fail(EXIT_USAGE, "--probe and --settle are for a server, and need --load");
    char *program = find_program(arguments[0]);
    warn_if_preload_is_ignored(program);
    free(program);
    drop_inherited_settings();
    add_allocators();
    if (!service.load)
        trial_keep_input();

    /* Each round starts one further on, and every other one goes backwards, so that no allocator
     * always runs in the wake of the same other. */
    for (size_t round = 0; round <= runs; round++) {
        for (size_t turn = 0; turn < count; turn++) {
            struct allocator *allocator =
                &allocators[(round / 2 + (round % 2 ? turn : count - turn)) % count];
            if (allocator->standing != RANKED)
                continue;
            show_progress(round, allocator->name);
            (round ? measure : warm_up)(allocator, arguments);
        }
    }
    show_progress(0, NULL);
    struct results results = {allocators, count, service.load};
    if (json)
        results_print_json(results, arguments);
    else
        results_print_table(results);
    bool all_ranked = true;
    for (size_t i = 0; i < count; i++)
        all_ranked &= allocators[i].standing == RANKED;
    return finish_output(all_ranked ? EXIT_SUCCESS : EXIT_FAILURE);
}

const struct command compare_command = {
    "compare",
    "[FLAGS] [--] PROGRAM [ARG...]",
    "Measure a program's time and peak memory under each allocator",
    "Runs glibc, memmgr, and whichever of jemalloc, mimalloc and tcmalloc are installed, in turns "
    "and\n"
    "after one warm-up each. Every run gets the same standard input, and its output is compared, "
    "not\n"
    "shown. The exit status is 1 if a run failed, printed something different or ignored its "
    "preload.\n"
    "With --load the program is a server: it is started, loaded, left to rest and stopped, and "
    "its\n"
    "processor time and its memory at rest are shown too, with those of its children.\n"
    "\nExamples:\n"
    "  memmgr compare perl -e '$h{$_} = $_ for 1 .. 1e5'\n"
    "  memmgr compare --runs=9 --json ls /usr\n"
    "  memmgr compare --only=glibc,memmgr --with=memmgr,MEMMGR_HUGE_PAGES=0 ls /usr\n",
    list_flags,
    take_flag,
    run,
};
