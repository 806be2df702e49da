/* Does a call's cost grow with the heap or with the threads? Each mode prints its figures. */
#include "bench.h"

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

/* The slowest call, in microseconds, while a heap of about 1 GiB grows and shrinks three times. */
static void slowest_call(size_t count)
{
    unsigned char **blocks =
        memset(present(malloc(count * sizeof *blocks)), 0, count * sizeof *blocks);
    uint64_t seed = 1;
    double slowest = 0;
    for (size_t step = 0; step < 6 * count; step++) {
        size_t slot = step * 7919 % count;
        size_t size = random_size(&seed, 4, step % 64 ? 9 : 16);
        double start = nanoseconds(CLOCK_MONOTONIC);
        if (blocks[slot])
            free(blocks[slot]);
        blocks[slot] = blocks[slot] ? NULL : present(malloc(size));
        double taken = nanoseconds(CLOCK_MONOTONIC) - start;
        slowest = taken > slowest ? taken : slowest;
        if (blocks[slot])
            memset(blocks[slot], 1, size);
    }
    printf("%.0f\n", slowest / 1000);
    free(blocks);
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
                 {"slowest", slowest_call},
                 {"pairs", pairs}};
    for (size_t i = 0; argc == 3 && i < sizeof modes / sizeof *modes; i++) {
        if (strcmp(argv[1], modes[i].name) == 0) {
            modes[i].run(strtoul(argv[2], NULL, 10));
            return 0;
        }
    }
    (void)fputs("usage: scaling live|threads|slowest|pairs COUNT\n", stderr);
    return 2;
}
