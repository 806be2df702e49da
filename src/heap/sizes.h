/* Which sizes go where.
 *
 *   small    up to 1 KiB     a cell of a slab, through the thread's cache
 *   medium   up to 64 KiB    a tagged block of a pool, through the thread's cache
 *   large    up to 32 MiB    a tagged block of a pool
 *   beyond                   a mapping of its own, which realloc can move without copying */
#ifndef MEMMGR_SIZES_H
#define MEMMGR_SIZES_H

#include "os/basics.h"

#define HEAP_ALIGNMENT ((size_t)16)
#define SMALL_MAX KIB
#define MEDIUM_MAX (64 * KIB)
#define LARGE_MAX (32 * MIB)

/* Small classes go in steps of 16 bytes to 256, of 32 to 512, and of 64 to 1024. They count from 1,
 * so that 0 can mean "not a slab". */
enum { SMALL_CLASSES = 33 };

/* Indexed by the size in 16-byte steps, rounded up. */
extern const uint8_t small_class_by_steps[SMALL_MAX / HEAP_ALIGNMENT + 1];

static ALWAYS_INLINE unsigned small_class(size_t size)
{
    return small_class_by_steps[(size + HEAP_ALIGNMENT - 1) / HEAP_ALIGNMENT];
}

static inline size_t small_size(size_t size_class)
{
    if (size_class <= 16)
        return size_class * 16;
    return size_class <= 24 ? 256 + (size_class - 16) * 32 : 512 + (size_class - 24) * 64;
}

/* Medium classes cut each doubling into eight. They only sort blocks for the cache: a block may be
 * smaller than the top of its class. */
enum { MEDIUM_STEPS_SHIFT = 3, MEDIUM_STEPS = 1 << MEDIUM_STEPS_SHIFT, MEDIUM_CLASSES = 48 };

static inline bool is_medium(size_t size)
{
    return size > SMALL_MAX && size <= MEDIUM_MAX;
}

static inline unsigned medium_class(size_t size)
{
    unsigned doubling = floor_log2(size - 1);
    unsigned step = (unsigned)((size - 1) >> (doubling - MEDIUM_STEPS_SHIFT)) - MEDIUM_STEPS;
    return (doubling - floor_log2(SMALL_MAX)) * MEDIUM_STEPS + step;
}

static inline size_t medium_class_top(size_t size)
{
    return round_up(size, (size_t)1 << (floor_log2(size - 1) - MEDIUM_STEPS_SHIFT));
}

#endif
