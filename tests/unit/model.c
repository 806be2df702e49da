#include "model.h"

#include "../support/random.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_BLOCKS = 4096, GUARD = 32, GUARD_BYTE = 0xA5 };

#define REQUIRE(condition)     \
    do {                       \
        if (!(condition))      \
            return #condition; \
    } while (0)

/* Sizes include the tag, and addresses are those of payloads. */
struct block {
    uintptr_t start;
    size_t size;
    bool live;
};

static struct block blocks[MOST_BLOCKS];
static size_t count, tag, unit, smallest;
static uintptr_t rover;

static size_t size_for(size_t bytes)
{
    size_t size = (bytes + tag + unit - 1) / unit * unit;
    return size < smallest ? smallest : size;
}

static void split(size_t i, size_t size)
{
    if (blocks[i].size - size < smallest)
        return;
    memmove(&blocks[i + 1], &blocks[i], (count++ - i) * sizeof *blocks);
    blocks[i + 1] = (struct block){blocks[i].start + size, blocks[i].size - size, false};
    blocks[i].size = size;
}

static void join(size_t i)
{
    if (rover == blocks[i + 1].start)
        rover = blocks[i].start;
    blocks[i].size += blocks[i + 1].size;
    memmove(&blocks[i + 1], &blocks[i + 2], (--count - i - 1) * sizeof *blocks);
}

static void rest_rover_after(size_t i)
{
    rover = blocks[(i + 1) % count].start;
}

static size_t gap_for(size_t i, size_t alignment)
{
    size_t gap = -blocks[i].start & (alignment - 1);
    while (gap && gap < smallest)
        gap += alignment;
    return gap;
}

static uintptr_t model_allocate(memmgr_fit fit, size_t bytes, size_t alignment)
{
    size_t first = 0;
    while (fit == MEMMGR_NEXT_FIT && blocks[first].start != rover)
        first++;
    size_t chosen = count;
    for (size_t turn = 0; turn < count; turn++) {
        size_t i = (first + turn) % count;
        if (!blocks[i].live && blocks[i].size >= size_for(bytes) + gap_for(i, alignment) &&
            (chosen == count || (fit == MEMMGR_BEST_FIT && blocks[i].size < blocks[chosen].size)))
            chosen = i;
    }
    if (chosen == count)
        return 0;
    if (gap_for(chosen, alignment)) {
        split(chosen, gap_for(chosen, alignment));
        chosen++;
    }
    split(chosen, size_for(bytes));
    blocks[chosen].live = true;
    rest_rover_after(chosen);
    return blocks[chosen].start;
}

static void model_free(uintptr_t start)
{
    size_t i = 0;
    while (blocks[i].start != start)
        i++;
    blocks[i].live = false;
    if (i + 1 < count && !blocks[i + 1].live)
        join(i);
    if (i > 0 && !blocks[i - 1].live)
        join(i - 1);
}

static uintptr_t model_reallocate(memmgr_fit fit, size_t i, size_t bytes)
{
    uintptr_t start = blocks[i].start;
    bool hole_follows = i + 1 < count && !blocks[i + 1].live;
    if (size_for(bytes) > blocks[i].size + (hole_follows ? blocks[i + 1].size : 0)) {
        uintptr_t moved = model_allocate(fit, bytes, 1);
        if (moved)
            model_free(start);
        return moved;
    }
    bool carries_rover = hole_follows && rover == blocks[i + 1].start;
    if (hole_follows)
        join(i);
    split(i, size_for(bytes));
    if (carries_rover)
        rest_rover_after(i);
    return start;
}

static const char *compare_layouts(const memmgr_region *region)
{
    REQUIRE(memmgr_region_validate(region));
    memmgr_block seen = {0};
    for (size_t i = 0; i < count; i++) {
        REQUIRE(memmgr_region_next(region, &seen));
        REQUIRE((uintptr_t)seen.start == blocks[i].start && seen.live == blocks[i].live);
        REQUIRE(seen.size + tag == blocks[i].size);
        REQUIRE(memmgr_region_is_live(region, seen.start) == seen.live);
        REQUIRE(!memmgr_region_is_live(region, (char *)seen.start + 1));
    }
    REQUIRE(!memmgr_region_next(region, &seen));
    return NULL;
}

/* Learns the tag's width and the smallest block from a region, and leaves it as new. */
static const char *start_model(memmgr_region *region)
{
    memmgr_block whole = {0};
    memmgr_block first = {0};
    REQUIRE(region && memmgr_region_next(region, &whole));
    void *probe = memmgr_region_alloc(region, 1);
    REQUIRE(probe == whole.start && memmgr_region_next(region, &first));
    memmgr_block second = first;
    REQUIRE(memmgr_region_next(region, &second) && memmgr_region_free(region, probe));
    smallest = (size_t)((char *)second.start - (char *)first.start);
    tag = smallest - first.size;
    rover = (uintptr_t)whole.start;
    blocks[0] = (struct block){rover, whole.size + tag, false};
    count = 1;
    return NULL;
}

static const char *random_step(memmgr_region *region, memmgr_fit fit, uint64_t *seed, size_t most)
{
    size_t bytes = random_between(seed, 1, random_between(seed, 0, 3) ? most / 8 + 1 : most);
    size_t i = random_between(seed, 0, count - 1);
    unsigned char *old = (unsigned char *)blocks[i].start;
    size_t action = count + 2 < MOST_BLOCKS ? random_between(seed, 0, 9) : 9;
    unsigned char *block = NULL;
    if (action < 5) {
        size_t alignment = (size_t)1 << (action ? 0 : random_between(seed, 0, 8));
        block = memmgr_region_alloc_aligned(region, bytes, alignment);
        REQUIRE((uintptr_t)block == model_allocate(fit, bytes, alignment));
    } else if (!blocks[i].live) {
        REQUIRE(!memmgr_region_free(region, old));
    } else if (action == 5) {
        unsigned char first_byte = old[0];
        block = memmgr_region_realloc(region, old, bytes);
        REQUIRE((uintptr_t)block == model_reallocate(fit, i, bytes));
        REQUIRE((block ? block : old)[0] == first_byte);
    } else {
        REQUIRE(memmgr_region_free(region, old));
        model_free(blocks[i].start);
    }
    if (block)
        memset(block, (int)random_between(seed, 0, 255), bytes);
    return NULL;
}

const char *check_against_model(memmgr_fit fit, size_t size, size_t alignment, unsigned steps)
{
    uint64_t seed = size * 31 + alignment + fit;
    size_t lead = GUARD + random_between(&seed, 0, 15);
    unsigned char *memory = malloc(lead + size + GUARD);
    REQUIRE(memory);
    memset(memory, GUARD_BYTE, lead + size + GUARD);
    memmgr_region *region =
        memmgr_region_init(memory + lead, size, &(memmgr_region_options){fit, alignment});
    unit = alignment;
    const char *failure = start_model(region);
    for (unsigned step = 0; step < steps && !failure; step++) {
        failure = random_step(region, fit, &seed, size / 64 + 24);
        if (!failure && (count < 64 || step % 16 == 0))
            failure = compare_layouts(region);
    }
    for (size_t i = 0; i < GUARD; i++)
        if (memory[lead - 1 - i] != GUARD_BYTE || memory[lead + size + i] != GUARD_BYTE)
            failure = "no byte outside the buffer changes";
    free(memory);
    return failure;
}
