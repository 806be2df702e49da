/* Seeded random numbers, the same on every machine. */
#ifndef TESTS_RANDOM_H
#define TESTS_RANDOM_H

#include <stddef.h>
#include <stdint.h>

static inline uint64_t random_next(uint64_t *state)
{
    *state += 0x9E3779B97F4A7C15;
    uint64_t mixed = (*state ^ *state >> 32) * 0xD6E8FEB86659FD93;
    return mixed ^ mixed >> 32;
}

/* From `low` to `high`, both included. */
static inline size_t random_between(uint64_t *state, size_t low, size_t high)
{
    return low + (size_t)((random_next(state) >> 32) * (uint64_t)(high - low + 1) >> 32);
}

/* From 2^low_shift to 2^high_shift, with each doubling as likely as any other. */
static inline size_t random_size(uint64_t *state, unsigned low_shift, unsigned high_shift)
{
    size_t low = (size_t)1 << random_between(state, low_shift, high_shift - 1);
    return random_between(state, low, 2 * low);
}

#endif
