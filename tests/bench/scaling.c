/* Does a call's cost grow with the heap or with the threads? Each mode prints its figures. */
#include "bench.h"

#include <errno.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

static size_t resident_bytes(void)
{
    char text[128] = "";
    FILE *file = present(fopen("/proc/self/statm", "r"));
    present(fgets(text, sizeof text, file));
    (void)fclose(file);
    return strtoul(strchr(text, ' '), NULL, 10) * (size_t)sysconf(_SC_PAGESIZE);
}

/* Nanoseconds for a free and a malloc among recent blocks and among all, and the percentage by
 * which resident memory exceeds the bytes asked for. */
static void with_live_blocks(size_t count)
{
    enum { STEPS = 5000000, RECENT = 10000 };
    unsigned char **blocks =
        memset(present(malloc(count * sizeof *blocks)), 1, count * sizeof *blocks);
    size_t before = resident_bytes();
    size_t requested = 0;
    uint64_t seed = 1;
    for (size_t i = 0; i < count; i++) {
        blocks[i] = touched(16 + i % 4 * 16);
        requested += 16 + i % 4 * 16;
    }
    double overhead = (double)(resident_bytes() - before) / (double)requested - 1;
    const size_t lowest[] = {count - RECENT, 0};
    for (size_t kind = 0; kind < 2; kind++) {
        double start = nanoseconds(CLOCK_MONOTONIC);
        for (size_t step = 0; step < STEPS; step++) {
            size_t slot = random_between(&seed, lowest[kind], count - 1);
            consume(blocks[slot]);
            blocks[slot] = touched(random_between(&seed, 1, 4) * 16);
        }
        printf("%.1f ", (nanoseconds(CLOCK_MONOTONIC) - start) / STEPS);
    }
    printf("%.1f\n", 100 * overhead);
    free(blocks);
}

static size_t steps_each;

static size_t churn_worker(size_t number)
{
    return churn(number, 2000, steps_each, 4, 10);
}

/* Processor nanoseconds for a free and a malloc, and the peak resident MiB. */
static void with_threads(size_t count)
{
    steps_each = 64000000 / count;
    double start = nanoseconds(CLOCK_PROCESS_CPUTIME_ID);
    in_threads(count, churn_worker);
    printf("%.1f", (nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - start) / (double)(count * steps_each));
    char text[4096] = "";
    FILE *status = present(fopen("/proc/self/status", "r"));
    (void)!fread(text, 1, sizeof text - 1, status);
    (void)fclose(status);
    printf(" %.1f\n",
           strtod((char *)present(strstr(text, "VmHWM:")) + strlen("VmHWM:"), NULL) / 1024);
}

/* Of the calls that free a heap of about 1 GiB, how many take over 10, 50, 200 and 1,000
 * microseconds, and the microseconds of the slowest. */
static void time_frees(size_t count, size_t stride)
{
    static const double bounds[] = {10e3, 50e3, 200e3, 1000e3};
    size_t over[sizeof bounds / sizeof *bounds] = {0};
    unsigned char **blocks = present(malloc(count * sizeof *blocks));
    uint64_t seed = 1;
    for (size_t i = 0; i < count; i++)
        blocks[i] = filled(random_size(&seed, 4, i % 8 ? 10 : 16));
    double slowest = 0;
    for (size_t step = 0; step < count; step++) {
        double start = nanoseconds(CLOCK_MONOTONIC);
        free(blocks[step * stride % count]);
        double taken = nanoseconds(CLOCK_MONOTONIC) - start;
        slowest = taken > slowest ? taken : slowest;
        for (size_t i = 0; i < sizeof bounds / sizeof *bounds; i++)
            over[i] += taken > bounds[i];
    }
    printf("%zu %zu %zu %zu %.0f\n", over[0], over[1], over[2], over[3], slowest / 1000);
    free(blocks);
}

static void free_in_order(size_t count)
{
    time_frees(count, 1);
}

static void free_in_no_order(size_t count)
{
    const size_t prime = 556231;
    time_frees(count, prime);
}

static int by_value(const void *first, const void *second)
{
    float a = *(const float *)first;
    float b = *(const float *)second;
    return (a > b) - (a < b);
}

/* While a heap grows to about 1 GiB: the microseconds of the slowest malloc in 1,000, in 10,000 and
 * of all, and the milliseconds for all of it, with the writing of the blocks. */
static void time_growth(size_t count)
{
    float *taken = memset(present(malloc(count * sizeof *taken)), 1, count * sizeof *taken);
    uint64_t seed = 1;
    double began = nanoseconds(CLOCK_MONOTONIC);
    for (size_t i = 0; i < count; i++) {
        size_t size = random_size(&seed, 4, i % 8 ? 10 : 16);
        double start = nanoseconds(CLOCK_MONOTONIC);
        void *block = malloc(size);
        taken[i] = (float)((nanoseconds(CLOCK_MONOTONIC) - start) / 1000);
        memset(present(block), 1, size);
    }
    double in_all = nanoseconds(CLOCK_MONOTONIC) - began;
    qsort(taken, count, sizeof *taken, by_value);
    printf("%.0f %.0f %.0f %.0f\n", (double)taken[count - 1 - count / 1000],
           (double)taken[count - 1 - count / 10000], (double)taken[count - 1], in_all / 1e6);
    free(taken);
}

static atomic_bool is_over;
static size_t low_processor;

static void become(int priority, size_t processor)
{
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(processor, &one);
    if (sched_setaffinity(0, sizeof one, &one) ||
        (errno = pthread_setschedparam(pthread_self(), priority ? SCHED_FIFO : SCHED_OTHER,
                                       &(struct sched_param){priority})))
        present(NULL);
}

/* An urgent thread and an ordinary one allocate. One in between computes for 100 ms at a time. */
static size_t take_a_priority(size_t role)
{
    enum { ORDINARY, BETWEEN, URGENT };
    become((int)role * 10, role == ORDINARY ? low_processor : 0);
    double slowest = 0;
    for (size_t turn = 0; !is_over; turn++) {
        double start = nanoseconds(CLOCK_MONOTONIC);
        while (role == BETWEEN && nanoseconds(CLOCK_MONOTONIC) < start + 100e6)
            continue;
        if (role != BETWEEN)
            free(malloc(200000 + turn % 7 * 50000));
        double taken = nanoseconds(CLOCK_MONOTONIC) - start;
        slowest = taken > slowest ? taken : slowest;
        if (role != ORDINARY)
            usleep(role == URGENT ? 1000 : 30000);
        if (role == URGENT && turn == 3000)
            is_over = true;
    }
    return role == URGENT ? (size_t)slowest : 0;
}

/* The microseconds of the urgent thread's slowest call, with the ordinary one on this processor. */
static void time_urgent_calls(size_t processor)
{
    low_processor = processor;
    printf("%zu\n", in_threads(3, take_a_priority) / 1000);
}

/* For callgrind. */
static void pairs(size_t count)
{
    for (size_t i = 0; i < count; i++)
        free(malloc(48));
}

int main(int argc, char **argv)
{
    static const struct {
        const char *name;
        void (*run)(size_t count);
    } modes[] = {{"live", with_live_blocks},
                 {"threads", with_threads},
                 {"ordered", free_in_order},
                 {"scattered", free_in_no_order},
                 {"growth", time_growth},
                 {"urgent", time_urgent_calls},
                 {"pairs", pairs}};
    for (size_t i = 0; argc == 3 && i < sizeof modes / sizeof *modes; i++) {
        if (strcmp(argv[1], modes[i].name) == 0) {
            modes[i].run(strtoul(argv[2], NULL, 10));
            return 0;
        }
    }
    (void)fputs("usage: scaling live|threads|ordered|scattered|growth|urgent|pairs COUNT\n",
                stderr);
    return 2;
}
