/* A program whose true figures are known, for the tests of recordings: recorded STEP... */
#include "../preload/served.h"
#include "../support/process.h"

#include <signal.h>

#define NAMED __attribute__((noinline))

static void *volatile kept;
static void *blocks[100000];

/* 100 MB. */
NAMED static void build_spike(void)
{
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = memset(malloc(1000), 1, 1000);
}

static void drop_spike(void)
{
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
}

NAMED static void load_table(void)
{
    kept = memset(malloc(20000000), 1, 20000000);
}

NAMED static void leak_session(void)
{
    for (size_t i = 0; i < 100; i++)
        kept = memset(malloc(4000), 1, 4000);
}

/* Leaks 40 MB. */
static void serve(void)
{
    load_table();
    for (size_t turn = 0; turn < 100; turn++) {
        leak_session();
        if (turn == 50) {
            build_spike();
            drop_spike();
        }
        usleep(10000);
    }
}

/* Each turn makes two moments, so the recording has to be thinned many times. */
NAMED static void churn(void)
{
    for (size_t i = 0; i < 400000; i++)
        free(kept = malloc(5 * MIB));
}

NAMED static void flash(void)
{
    for (size_t i = 0; i < 20000; i++)
        free(kept = malloc(i == 10000 ? 30000000 : 5 * MIB));
}

static void wait_for_input(void)
{
    EXPECT(write(STDOUT_FILENO, "\n", 1) == 1 && read(STDIN_FILENO, &(char){0}, 1) >= 0);
}

static void close_descriptors(void)
{
    for (int fd = 3; fd < 2048; fd++)
        if (close(fd) == 0)
            dup2(STDOUT_FILENO, fd);
}

static void with_children(void)
{
    for (size_t i = 0; i < 2; i++) {
        pid_t child = fork();
        if (!child) {
            build_spike();
            if (i)
                execl("/proc/self/exe", "child", "spike", NULL);
            exit(0);
        }
        expect_clean_exit(child);
    }
}

/* The child calls exec when its parent has gone. */
static void leave_orphan(void)
{
    pid_t parent = getpid();
    if (fork())
        return;
    while (getppid() == parent)
        usleep(1000);
    execl("/proc/self/exe", "orphan", "spike", NULL);
}

static void be_killed(void)
{
    (void)raise(SIGKILL);
}

static void leave_at_once(void)
{
    _exit(0);
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(void);
    } steps[] = {{"serve", serve},
                 {"table", load_table},
                 {"spike", build_spike},
                 {"drop", drop_spike},
                 {"churn", churn},
                 {"flash", flash},
                 {"leak", leak_session},
                 {"wait", wait_for_input},
                 {"close", close_descriptors},
                 {"children", with_children},
                 {"orphan", leave_orphan},
                 {"kill", be_killed},
                 {"abort", abort},
                 {"_exit", leave_at_once}};
    expect_served();
    for (int at = 1; at < argc; at++)
        for (size_t i = 0; i < COUNT_OF(steps); i++)
            if (strcmp(argv[at], steps[i].name) == 0)
                steps[i].run();
    return 0;
}
