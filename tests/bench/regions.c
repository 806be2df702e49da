/* Prints Markdown tables: how much of a buffer each fit policy uses, and how fast it is. */
#include "bench.h"

#include <memmgr/region.h>

enum { POLICIES = 3, GLIBC = POLICIES, ROUNDS = 10, REPEATS = 7, MOST_BLOCKS = 1 << 21 };

static void *blocks[MOST_BLOCKS];

struct scenario {
    size_t buffer, low, high;
};

/* A NULL region stands for glibc's malloc. */
static void *take(memmgr_region *region, size_t size)
{
    return region ? memmgr_region_alloc(region, size) : malloc(size);
}

static void give(memmgr_region *region, void *block)
{
    if (region)
        memmgr_region_free(region, block);
    else
        free(block);
}

static memmgr_region *open_region(unsigned policy, size_t size, size_t alignment)
{
    static _Alignas(64) unsigned char buffer[256 << 20];
    memmgr_region_options options = {(memmgr_fit)policy, alignment};
    return policy == GLIBC ? NULL : present(memmgr_region_init(buffer, size, &options));
}

struct outcome {
    size_t blocks, bytes;
    double nanoseconds; /* for an allocation and its free */
};

static void keep_fastest(struct outcome *best, struct outcome latest)
{
    if (best->nanoseconds == 0 || latest.nanoseconds < best->nanoseconds)
        *best = latest;
}

/* Allocates to the first failure and frees all, ten times. With glibc, fails as an ideal would. */
static struct outcome fill(unsigned policy, struct scenario scenario)
{
    enum { PASSES = 300 };
    memmgr_region *region = open_region(policy, scenario.buffer, 1);
    struct outcome outcome = {0};
    double start = nanoseconds(CLOCK_MONOTONIC);
    for (size_t round = 0; round < (size_t)PASSES * ROUNDS; round++) {
        uint64_t seed = round % ROUNDS;
        size_t count = 0;
        for (size_t bytes = 0;; count++) {
            size_t size = random_between(&seed, scenario.low, scenario.high);
            bytes += size;
            if (bytes > scenario.buffer || !(blocks[count] = take(region, size)))
                break;
            outcome.bytes += size;
        }
        outcome.blocks += count;
        while (count)
            give(region, blocks[--count]);
    }
    outcome.nanoseconds = (nanoseconds(CLOCK_MONOTONIC) - start) / (double)outcome.blocks;
    outcome.blocks /= PASSES;
    outcome.bytes /= PASSES;
    return outcome;
}

/* Replaces random blocks in a buffer that they half fill. Then fills it to the first failure. */
static struct outcome long_churn(unsigned policy, size_t buffer, unsigned low, unsigned high)
{
    enum { STEPS = 1000000 };
    static size_t sizes[MOST_BLOCKS];
    memmgr_region *region = open_region(policy, buffer, 0);
    uint64_t seed = 1;
    struct outcome outcome = {0};
    for (size_t i = 0; outcome.bytes < buffer / 2; i = ++outcome.blocks) {
        outcome.bytes += sizes[i] = random_size(&seed, low, high);
        blocks[i] = present(take(region, sizes[i]));
    }
    double start = nanoseconds(CLOCK_MONOTONIC);
    for (size_t step = 0; step < STEPS; step++) {
        size_t slot = random_between(&seed, 0, outcome.blocks - 1);
        give(region, blocks[slot]);
        outcome.bytes -= sizes[slot];
        outcome.bytes += sizes[slot] = random_size(&seed, low, high);
        if (!(blocks[slot] = take(region, sizes[slot])))
            outcome.bytes -= sizes[slot], sizes[slot] = 0;
    }
    outcome.nanoseconds = (nanoseconds(CLOCK_MONOTONIC) - start) / STEPS;
    for (size_t i = 0; !region && i < outcome.blocks; i++)
        free(blocks[i]);
    for (size_t size; region && take(region, size = random_size(&seed, low, high));
         outcome.blocks++)
        outcome.bytes += size;
    return outcome;
}

/* The cost of allocating, checking and freeing a block that none of the holes can hold. */
static struct outcome among_holes(unsigned policy, size_t holes)
{
    enum { STEPS = 200000 };
    memmgr_region *region = open_region(policy, holes * 128 + 8192, 0);
    for (size_t i = 0; i < 2 * holes; i++)
        blocks[i] = present(take(region, 24));
    for (size_t i = 0; i < 2 * holes; i += 2)
        give(region, blocks[i]);
    struct outcome outcome = {0};
    double start = nanoseconds(CLOCK_MONOTONIC);
    for (size_t step = 0; step < STEPS; step++) {
        void *block = take(region, 100);
        outcome.blocks += memmgr_region_is_live(region, block);
        give(region, block);
    }
    outcome.nanoseconds = (nanoseconds(CLOCK_MONOTONIC) - start) / STEPS;
    return outcome;
}

static void print_row(const struct outcome *outcomes, size_t rounds, size_t ideal_bytes)
{
    for (unsigned policy = 0; policy < POLICIES; policy++)
        printf(" %.*f / %.0f%% / %.0f |", rounds > 1,
               (double)outcomes[policy].blocks / (double)rounds,
               100 * (double)outcomes[policy].bytes / (double)ideal_bytes,
               outcomes[policy].nanoseconds);
    printf(" %.0f |\n", outcomes[GLIBC].nanoseconds);
}

int main(void)
{
    static const struct scenario scenarios[] = {
        {50, 8, 8},        {100, 8, 8},       {200, 8, 8},       {200, 24, 24},
        {50, 8, 24},       {100, 8, 24},      {200, 8, 24},      {1000, 500, 5000},
        {4000, 500, 5000}, {50000, 8, 50000}, {100000, 8, 50000}};
    static const struct scenario churns[] = {
        {1 << 20, 4, 8}, {1 << 20, 4, 12}, {16 << 20, 4, 12}, {16 << 20, 10, 16}};
    puts("| workload | buffer | first fit | next fit | best fit | glibc, ns "
         "|\n|---|--:|--:|--:|--:|--:|");
    for (size_t i = 0; i < sizeof scenarios / sizeof *scenarios; i++) {
        struct outcome outcomes[POLICIES + 1] = {0};
        for (unsigned turn = 0; turn < REPEATS * (POLICIES + 1); turn++)
            keep_fastest(&outcomes[turn % (POLICIES + 1)],
                         fill(turn % (POLICIES + 1), scenarios[i]));
        printf("| fill, %zu to %zu B | %zu B |", scenarios[i].low, scenarios[i].high,
               scenarios[i].buffer);
        print_row(outcomes, ROUNDS, outcomes[GLIBC].bytes);
    }
    for (size_t i = 0; i < sizeof churns / sizeof *churns; i++) {
        struct outcome outcomes[POLICIES + 1] = {0};
        for (unsigned turn = 0; turn < REPEATS * (POLICIES + 1); turn++)
            keep_fastest(&outcomes[turn % (POLICIES + 1)],
                         long_churn(turn % (POLICIES + 1), churns[i].buffer,
                                    (unsigned)churns[i].low, (unsigned)churns[i].high));
        printf("| churn, %d to %d B | %zu MiB |", 1 << churns[i].low, 1 << churns[i].high,
               churns[i].buffer >> 20);
        print_row(outcomes, 1, churns[i].buffer);
    }
    puts("\n| holes | first fit, ns | next fit, ns | best fit, ns |\n|--:|--:|--:|--:|");
    for (size_t holes = 100; holes <= 1000000; holes *= 100) {
        printf("| %zu |", holes);
        for (unsigned policy = 0; policy < POLICIES; policy++) {
            struct outcome best = {0};
            for (unsigned turn = 0; turn < 3; turn++)
                keep_fastest(&best, among_holes(policy, holes));
            printf(" %.0f |", best.nanoseconds);
        }
        putchar('\n');
    }
    return 0;
}
