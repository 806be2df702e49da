#include "pages/density.h"

#include "os/system.h"

/* The most that can be lost if a size that was dense turns sparse. */
#define MOST_CREDIT (256 * MIB)
/* The same, for all the sizes of which nothing is known yet. */
#define MOST_COMMON_CREDIT (16 * MIB)
#define SAMPLE_BYTES (4 * KIB)

enum {
    CREDIT_PER_DENSE_BYTE = 8,
    /* Small blocks say little about large ones, but a large heap can afford a small bet. */
    SURE_BYTES_PER_COMMON_CREDIT = 4,
    SAMPLES = 3,
    /* Looking at an untouched page costs a fault, so most blocks of a sparse size are let pass. */
    SPARSE_SKIPS = 7,
};

/* Two for each doubling. A race on them may lose a change, which only blurs the guess. */
static struct band {
    uint32_t credit;
    uint8_t density, skips;
} bands[2 * 64];
static uint32_t common_credit;

static struct band *band_of(size_t size)
{
    size_t doubling = floor_log2(size);
    return &bands[2 * doubling + (size >> (doubling - 1) & 1)];
}

/* NOLINTBEGIN(readability-non-const-parameter): the check does not see atomic stores */
static void earn(uint32_t *credit, size_t bytes, size_t most)
{
    poke(*credit, (uint32_t)min_size(peek(*credit) + bytes, most));
}

static bool spend(uint32_t *credit, size_t bytes)
{
    size_t before = peek(*credit);
    if (before >= bytes)
        poke(*credit, (uint32_t)(before - bytes));
    return before >= bytes;
}
/* NOLINTEND(readability-non-const-parameter) */

enum density density_of(size_t block_size)
{
    return block_size <= SURELY_DENSE ? DENSITY_DENSE : peek(band_of(block_size)->density);
}

bool density_bet(size_t block_size, size_t bytes)
{
    if (block_size <= SURELY_DENSE) {
        earn(&common_credit, bytes / SURE_BYTES_PER_COMMON_CREDIT, MOST_COMMON_CREDIT);
        return true;
    }
    return density_of(block_size) != DENSITY_SPARSE &&
           (spend(&band_of(block_size)->credit, bytes) || spend(&common_credit, bytes));
}

/* Looks at the part of a block that shares a page with one byte of it. */
static bool was_written(uintptr_t start, uintptr_t end, uintptr_t byte)
{
    uintptr_t page = round_down(byte, SAMPLE_BYTES);
    if (!os_is_readable((const void *)byte)) /* a stack may still have its guard page */
        return false;
    for (uintptr_t at = max_size(start, page); at < min_size(end, page + SAMPLE_BYTES); at += 8)
        if (*(const volatile uint64_t *)at)
            return true;
    return false;
}

void density_judge(const void *block, size_t size)
{
    struct band *band = band_of(size);
    uint8_t skips = peek(band->skips);
    if (skips) {
        poke(band->skips, (uint8_t)(skips - 1));
        return;
    }
    uintptr_t start = (uintptr_t)block;
    bool dense = true;
    /* Odd fractions of the block, so that a program that touches every nth page is not met. */
    for (size_t sample = 1; sample <= SAMPLES && dense; sample++)
        dense = was_written(start, start + size, start + size / 17 * (5 * sample - 1));
    poke(band->density, dense ? DENSITY_DENSE : DENSITY_SPARSE);
    if (dense) {
        earn(&band->credit, CREDIT_PER_DENSE_BYTE * size, MOST_CREDIT - MOST_COMMON_CREDIT);
        earn(&common_credit, CREDIT_PER_DENSE_BYTE * size, MOST_COMMON_CREDIT);
    } else {
        poke(band->credit, 0);
        poke(band->skips, SPARSE_SKIPS);
    }
}
