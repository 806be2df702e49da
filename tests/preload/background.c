/* MEMMGR_BACKGROUND. */
#include "workload.h"

#include <dirent.h>
#include <signal.h>

static size_t thread_count(void)
{
    return status_figure("/proc/self/status", "Threads:", 10);
}

static void restart_with_the_option(void)
{
    EXPECT(getenv("MEMMGR_BACKGROUND") || thread_count() == 1);
    restart_with("MEMMGR_BACKGROUND", "1");
}

/* A figure from the status of the only other thread. */
static size_t other_thread_status(const char *field, int base)
{
    static char path[64];
    EXPECT(thread_count() == 2);
    if (!*path) {
        DIR *tasks = opendir("/proc/self/task");
        long other = 0;
        while (!other || other == getpid())
            other = strtol(readdir(tasks)->d_name, NULL, 10);
        (void)snprintf(path, sizeof path, "/proc/self/task/%ld/status", other);
        closedir(tasks);
    }
    return status_figure(path, field, base);
}

static void spike_and_rest(void)
{
    size_t base = base_bytes();
    for (size_t round = 0; round < 3; round++) {
        fill_heap(80 * MIB, 8, 20);
        free_all(NULL);
    }
    expect_to_shrink(base + 4 * MIB, false);
}

CASE(memory_returns_with_no_calls_also_in_a_child)
{
    restart_with_the_option();
    spike_and_rest();
    pid_t child = fork();
    if (child == 0) {
        spike_and_rest();
        _exit(0);
    }
    expect_clean_exit(child);
}

CASE(the_thread_sleeps_when_it_has_nothing_to_do)
{
    restart_with_the_option();
    spike_and_rest();
    size_t before;
    size_t tries = 0;
    do {
        EXPECT(tries++ < 20);
        before = other_thread_status("\nvoluntary_ctxt_switches:", 10);
        usleep(1200000);
    } while (other_thread_status("\nvoluntary_ctxt_switches:", 10) != before);
    spike_and_rest();
}

CASE(the_thread_takes_no_signals)
{
    restart_with_the_option();
    size_t blocked = other_thread_status("SigBlk:", 16);
    for (int number = 1; number <= SIGRTMAX; number++)
        EXPECT(blocked >> (number - 1) & 1 || number == SIGKILL || number == SIGSTOP ||
               (number > SIGSYS && number < SIGRTMIN));
    EXPECT(status_figure("/proc/self/status", "SigBlk:", 16) == 0);
}

static void *outlive_the_first_thread(void *unused)
{
    usleep(300000);
    churn();
    return unused;
}

CASE(the_thread_does_not_keep_the_process_alive)
{
    restart_with_the_option();
    pid_t child = fork();
    if (child == 0)
        pthread_exit(NULL);
    expect_clean_exit(child);
    start_thread(outlive_the_first_thread, NULL);
    pthread_exit(NULL);
}
