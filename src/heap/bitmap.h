/* Runs of bits in an array of words. Every range is [from, to). */
#ifndef MEMMGR_BITMAP_H
#define MEMMGR_BITMAP_H

#include "os/basics.h"

enum { WORD_BITS = 64 };

static inline size_t bitmap_bytes(size_t bits)
{
    return round_up(bits, WORD_BITS) / 8;
}

static inline bool bitmap_get(const uint64_t *words, size_t bit)
{
    return words[bit / WORD_BITS] >> bit % WORD_BITS & 1;
}

/* Gives a range one value, and returns how many bits that changed. */
static inline size_t bitmap_fill(uint64_t *words, size_t from, size_t to, bool value)
{
    size_t changed = 0;
    while (from < to) {
        size_t count = min_size(to - from, WORD_BITS - from % WORD_BITS);
        uint64_t mask = UINT64_MAX >> (WORD_BITS - count) << from % WORD_BITS;
        uint64_t *word = &words[from / WORD_BITS];
        uint64_t flips = (value ? ~*word : *word) & mask;
        if (flips) {
            *word ^= flips;
            changed += flips == mask ? count : (size_t)__builtin_popcountl(flips);
        }
        from += count;
    }
    return changed;
}

/* The first bit in the range that has this value, or `to`. */
static inline size_t bitmap_first(const uint64_t *words, size_t from, size_t to, bool value)
{
    for (; from < to; from = round_down(from, WORD_BITS) + WORD_BITS) {
        uint64_t word = value ? words[from / WORD_BITS] : ~words[from / WORD_BITS];
        if (word >> from % WORD_BITS)
            return min_size(to, from + (size_t)__builtin_ctzl(word >> from % WORD_BITS));
    }
    return to;
}

/* One past the last bit below `to` that has this value, or 0. */
static inline size_t bitmap_last_end(const uint64_t *words, size_t to, bool value)
{
    for (; to > 0; to = round_down(to - 1, WORD_BITS)) {
        uint64_t word = value ? words[(to - 1) / WORD_BITS] : ~words[(to - 1) / WORD_BITS];
        if (word << -to % WORD_BITS)
            return to - (size_t)__builtin_clzl(word << -to % WORD_BITS);
    }
    return 0;
}

#endif
