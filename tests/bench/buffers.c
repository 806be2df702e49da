/* What services allocate: request buffers, pages, packets, cache entries and images.
 * buffers NAME SCALE multiplies the memory in use by SCALE. */
#include "bench.h"

#include <sched.h>
#include <stdatomic.h>

static size_t scale;

/* Each request makes hundreds of blocks of 32 B to 16 KiB and drops them together. */
static size_t serve_requests(size_t number)
{
    unsigned char **blocks = present(malloc(600 * scale * sizeof *blocks));
    uint64_t seed = number;
    size_t sum = 0;
    for (size_t request = 0; request < 30000 / scale; request++) {
        size_t count = random_between(&seed, 100, 600) * scale;
        for (size_t i = 0; i < count; i++)
            blocks[i] = touched(random_size(&seed, 5, 14));
        for (size_t i = 0; i < count; i++)
            sum += consume(blocks[i]);
    }
    free(blocks);
    return sum;
}

static size_t requests(void)
{
    return in_threads(2, serve_requests);
}

/* Thousands of pages with a header each, dropped in another order than they were made in. */
static size_t page_batches(void)
{
    enum { PRIME = 7919 };
    size_t count = 3000 * scale;
    unsigned char **pages = present(malloc(count * sizeof *pages));
    size_t sum = 0;
    for (size_t round = 0; round < 1200 / scale; round++) {
        for (size_t i = 0; i < count; i++)
            pages[i] = touched(4096 + 136);
        for (size_t i = 0; i < count; i++)
            sum += consume(pages[round % 4 ? i : i * PRIME % count]);
    }
    free(pages);
    return sum;
}

static unsigned char *_Atomic *ring;

static size_t pass_packets(size_t is_consumer)
{
    uint64_t seed = 1;
    size_t sum = 0;
    for (size_t i = 0, slot = 0; i < 4000000; i++, slot = slot + 1 < 512 * scale ? slot + 1 : 0) {
        unsigned char *packet = is_consumer ? NULL : touched(random_between(&seed, 1200, 6000));
        unsigned char *found;
        while (((found = ring[slot]) != NULL) != is_consumer)
            sched_yield();
        atomic_store_explicit(&ring[slot], packet, memory_order_release);
        sum += consume(found);
    }
    return sum;
}

static size_t packets(void)
{
    ring = present(calloc(512 * scale, sizeof *ring));
    return in_threads(2, pass_packets);
}

static size_t fill_and_evict(size_t number)
{
    enum { STEPS = 1000000 };
    uint64_t seed = number;
    for (size_t step = 0; step < STEPS; step++) {
        unsigned char *value = touched(random_size(&seed, 9, 15));
        consume(atomic_exchange(&ring[random_between(&seed, 0, 4000 * scale - 1)], value));
    }
    return STEPS;
}

static size_t shared_cache(void)
{
    ring = present(calloc(4000 * scale, sizeof *ring));
    return in_threads(4, fill_and_evict);
}

static size_t churn_buffers(size_t number)
{
    return churn(number, 12 * scale, 300000, 16, 20);
}

static size_t io_buffers(void)
{
    return in_threads(2, churn_buffers);
}

static size_t images(void)
{
    unsigned char **frames = present(calloc(2 * scale, sizeof *frames));
    uint64_t seed = 1;
    size_t sum = 0;
    for (size_t step = 0; step < 250; step++) {
        size_t slot = random_between(&seed, 0, 2 * scale - 1);
        sum += consume(frames[slot]);
        frames[slot] = filled(random_between(&seed, 3 << 20, 43 << 20));
    }
    for (size_t slot = 0; slot < 2 * scale; slot++)
        sum += consume(frames[slot]);
    free(frames);
    return sum;
}

/* Mostly cache lines and vector registers, and some sectors and pages. */
static size_t aligned_churn(void)
{
    static const size_t alignments[] = {32, 64, 64, 64, 128, 256, 512, 4096};
    unsigned char **blocks = present(calloc(2000 * scale, sizeof *blocks));
    uint64_t seed = 1;
    size_t sum = 0;
    for (size_t step = 0; step < 8000000; step++) {
        size_t slot = random_between(&seed, 0, 2000 * scale - 1);
        size_t size = random_size(&seed, 6, 15);
        sum += consume(blocks[slot]);
        blocks[slot] = present(aligned_alloc(alignments[random_between(&seed, 0, 7)], size));
        blocks[slot][0] = blocks[slot][size - 1] = (unsigned char)size;
    }
    free(blocks);
    return sum;
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"requests", requests},
        {"page-batches", page_batches},
        {"packets", packets},
        {"shared-cache", shared_cache},
        {"io-buffers", io_buffers},
        {"images", images},
        {"aligned-churn", aligned_churn},
        {0},
    };
    scale = argc == 3 ? strtoul(argv[2], NULL, 10) : 0;
    run_pattern(patterns, scale ? argv[1] : NULL);
    return 0;
}
