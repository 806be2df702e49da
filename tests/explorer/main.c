/* The explorer of schedules. Each seed is played in a process of its own, with the options that the
 * seed picks. docs/developing.md says how to use it. */
#include "program.h"
#include "scheduler.h"

#include "../support/expect.h"
#include "../support/random.h"

#include <ftw.h>
#include <getopt.h>
#include <inttypes.h>
#include <sched.h>
#include <sys/mman.h>
#include <sys/personality.h>
#include <sys/resource.h>
#include <sys/wait.h>

#define USAGE                                                                             \
    "usage: explorer [--first=SEED] [--count=N] [--seconds=N] [--keep-going] [--twice]\n" \
    "       explorer --replay=SEED\n"                                                     \
    "  --seconds     stop after this much processor time\n"                               \
    "  --keep-going  do not stop at the first finding\n"                                  \
    "  --twice       play each seed twice, and fail if the two schedules differ\n"        \
    "  --replay      play one seed in this process, as a debugger needs"

/* The process that plays a seed finds it here, and leaves its totals in the file. */
#define SEED_VARIABLE "EXPLORER_SEED="
#define TOTALS_FILE "totals"
#define OUTPUT_FILE "output"

enum { MOST_SETTINGS = 24, REAL_SECONDS_PER_SEED = 300 };

static const struct {
    size_t odds;
    const char *settings[3];
} choices[] = {
    {6, {"MEMMGR_SLABS=0"}},
    {8, {"MEMMGR_FIT=best"}},
    {8, {"MEMMGR_FIT=next"}},
    {4, {"MEMMGR_HUGE_PAGES=0"}},
    {3, {"MEMMGR_BACKGROUND=1"}},
    {6, {"MEMMGR_LIMIT=24M", "MEMMGR_OUTPUT=report"}},
    {6, {"MEMMGR_STATS=1"}},
    {6, {"MEMMGR_CHECK=1", "MEMMGR_OUTPUT=report"}},
    {6, {"MEMMGR_GUARD=1", "MEMMGR_GUARD_RATE=40", "MEMMGR_OUTPUT=report"}},
    {10, {"MEMMGR_LEAKS=1", "MEMMGR_OUTPUT=report"}},
    {10, {"MEMMGR_PROFILE=profile", "MEMMGR_PROFILE_RATE=32K", "MEMMGR_OUTPUT=report"}},
    {6, {"MEMMGR_RECORD=recording", "MEMMGR_PROFILE_RATE=32K", "MEMMGR_OUTPUT=report"}},
    {12, {"MEMMGR_SIGNAL=USR2", "MEMMGR_OUTPUT=report"}},
    {24, {"MEMMGR_MAP=map", "MEMMGR_OUTPUT=report"}},
};

/* This runs before the library's constructor, which already reads the clock and may start a thread.
 */
static void start_early(int argc, char **argv, char **environment)
{
    (void)argc, (void)argv;
    if (!*environment || strncmp(*environment, SEED_VARIABLE, strlen(SEED_VARIABLE)) != 0)
        return;
    scheduler_start(strtoull(*environment + strlen(SEED_VARIABLE), NULL, 10));
    program_prepare();
}

__attribute__((used, section(".preinit_array"))) static __typeof__(&start_early) early =
    start_early;

static int play_here(void)
{
    /* Only one thread runs at a time, and handing over is quickest on one processor. */
    cpu_set_t one = {0};
    CPU_SET((size_t)sched_getcpu(), &one);
    sched_setaffinity(0, sizeof one, &one);
    program_run();
    int file = open(TOTALS_FILE, O_WRONLY | O_CREAT, 0600);
    EXPECT(write(file, &totals, sizeof totals) == sizeof totals);
    return 0;
}

/* Half of all seeds set no option. */
static void choose_settings(uint64_t seed, const char **settings)
{
    static char seed_setting[64];
    (void)snprintf(seed_setting, sizeof seed_setting, SEED_VARIABLE "%020" PRIu64, seed);
    *settings++ = seed_setting;
    seed = ~random_next(&seed);
    bool has_options = random_between(&seed, 0, 1);
    for (size_t i = 0; has_options && i < COUNT_OF(choices); i++)
        if (random_between(&seed, 1, choices[i].odds) == 1)
            for (size_t j = 0; j < 3 && choices[i].settings[j]; j++)
                *settings++ = choices[i].settings[j];
    *settings = NULL;
}

/* Addresses are not randomised, so that a seed replays. */
static _Noreturn void become_player(uint64_t seed, bool shows_settings)
{
    const char *settings[3 * COUNT_OF(choices) + 2];
    choose_settings(seed, settings);
    for (const char **setting = settings + 1; shows_settings && *setting; setting++)
        (void)fprintf(stderr, "%s\n", *setting);
    personality(ADDR_NO_RANDOMIZE);
    execve("/proc/self/exe", (char *[]){"explorer", NULL}, (char **)settings);
    fail("explorer: cannot start itself");
}

static int remove_file(const char *path, const struct stat *file, int kind, struct FTW *place)
{
    (void)file, (void)kind;
    return place->level ? remove(path) : 0;
}

static void report_finding(uint64_t seed, int status)
{
    char output[2000] = "";
    int file = open(OUTPUT_FILE, O_RDONLY);
    ssize_t length = pread(file, output, sizeof output - 1, 0);
    close(file);
    printf("seed %" PRIu64 " failed: %s%s%s  replay it with --replay=%" PRIu64 "\n", seed,
           WIFSIGNALED(status) ? strsignal(WTERMSIG(status)) : "",
           WIFSIGNALED(status) ? (length > 0 ? ": " : "\n") : "", output, seed);
}

/* False if it has found a fault. */
static bool play(uint64_t seed, struct totals *played)
{
    pid_t player = fork();
    if (player == 0) {
        int output = open(OUTPUT_FILE, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
        dup2(output, STDOUT_FILENO);
        dup2(output, STDERR_FILENO);
        alarm(REAL_SECONDS_PER_SEED);
        become_player(seed, false);
    }
    int status = -1;
    EXPECT(player > 0 && waitpid(player, &status, 0) == player);
    int file = open(TOTALS_FILE, O_RDONLY);
    *played = (struct totals){0};
    bool has_passed = status == 0 && read(file, played, sizeof *played) == sizeof *played;
    close(file);
    if (!has_passed)
        report_finding(seed, status);
    nftw(".", remove_file, 4, FTW_DEPTH | FTW_PHYS);
    return has_passed;
}

static bool replays(uint64_t seed, const struct totals *first)
{
    struct totals second;
    if (play(seed, &second) && memcmp(first, &second, sizeof second) == 0)
        return true;
    printf("seed %" PRIu64 " does not replay: %" PRIu64 " steps, then %" PRIu64 "\n", seed,
           first->steps, second.steps);
    return false;
}

static uint64_t processor_seconds(void)
{
    struct rusage usage;
    getrusage(RUSAGE_CHILDREN, &usage);
    return (uint64_t)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec +
                      (usage.ru_utime.tv_usec + usage.ru_stime.tv_usec) / 1000000);
}

static uint64_t number_in(const char *text)
{
    char *end;
    uint64_t number = strtoull(text, &end, 10);
    if (end == text || *end || *text == '-')
        fail("explorer: \"%s\" is not a whole number", text);
    return number;
}

struct search {
    uint64_t first, count, seconds;
    bool keeps_going, plays_twice, is_replay;
};

static struct search read_flags(int argc, char **argv)
{
    static const struct option flags[] = {{"first", required_argument, NULL, 'f'},
                                          {"count", required_argument, NULL, 'c'},
                                          {"seconds", required_argument, NULL, 's'},
                                          {"replay", required_argument, NULL, 'r'},
                                          {"keep-going", no_argument, NULL, 'k'},
                                          {"twice", no_argument, NULL, 't'},
                                          {0}};
    struct search search = {.first = 1, .count = UINT64_MAX, .seconds = UINT64_MAX};
    for (int flag; (flag = getopt_long(argc, argv, "", flags, NULL)) != -1;) {
        if (flag == '?')
            fail(USAGE);
        search.keeps_going |= flag == 'k';
        search.plays_twice |= flag == 't';
        search.is_replay |= flag == 'r';
        if (optarg)
            *(flag == 'c'   ? &search.count
              : flag == 's' ? &search.seconds
                            : &search.first) = number_in(optarg);
    }
    if (optind < argc || argc == 1)
        fail(USAGE);
    return search;
}

int main(int argc, char **argv)
{
    if (scheduler_is_on())
        return play_here();
    struct search search = read_flags(argc, argv);
    char folder[] = "/tmp/memmgr-explorer-XXXXXX";
    EXPECT(mkdtemp(folder) && chdir(folder) == 0);
    if (search.is_replay) {
        (void)fprintf(stderr, "its files are left in %s\n", folder);
        become_player(search.first, true);
    }
    (void)setvbuf(stdout, NULL, _IOLBF, 0);
    uint64_t schedules = 0;
    uint64_t findings = 0;
    for (; schedules < search.count && processor_seconds() < search.seconds &&
           (!findings || search.keeps_going);
         schedules++) {
        struct totals played;
        uint64_t seed = search.first + schedules;
        findings += !play(seed, &played) || (search.plays_twice && !replays(seed, &played));
        totals = (struct totals){totals.steps + played.steps, totals.calls + played.calls,
                                 totals.stalls + played.stalls, totals.refusals + played.refusals};
    }
    rmdir(folder);
    printf("%" PRIu64 " findings in %" PRIu64 " schedules, with %" PRIu64 " calls, %" PRIu64
           " stalls and %" PRIu64 " refused system calls, in %" PRIu64 " s\n",
           findings, schedules, totals.calls, totals.stalls, totals.refusals, processor_seconds());
    return findings != 0;
}
