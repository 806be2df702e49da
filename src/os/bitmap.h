/* Runs of bits in an array of words. Every range is [from, to). */
#ifndef MEMMGR_BITMAP_H
#define MEMMGR_BITMAP_H

#include "os/basics.h"

enum { WORD_BITS = 64 };

static inline bool bitmap_get(const uint64_t *words, size_t bit)
{
    return words[bit / WORD_BITS] >> bit % WORD_BITS & 1;
}

static inline void bitmap_put(uint64_t *words, size_t bit, bool value)
{
    uint64_t mask = (uint64_t)1 << bit % WORD_BITS;
    words[bit / WORD_BITS] = value ? words[bit / WORD_BITS] | mask : words[bit / WORD_BITS] & ~mask;
}

/* The bits of a range that lie in one word, which the range must reach. */
static inline uint64_t bitmap_mask(size_t word, size_t from, size_t to)
{
    return UINT64_MAX << sub_or_zero(from, word * WORD_BITS) &
           UINT64_MAX >> sub_or_zero((word + 1) * WORD_BITS, to);
}

/* Without -mpopcnt the compiler's own is a call and a table. */
static inline size_t count_bits(uint64_t word)
{
    word -= word >> 1 & 0x5555555555555555;
    word = (word & 0x3333333333333333) + (word >> 2 & 0x3333333333333333);
    return ((word + (word >> 4)) & 0x0F0F0F0F0F0F0F0F) * 0x0101010101010101 >> 56;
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

static inline bool bitmap_is_all(const uint64_t *words, size_t from, size_t to, bool value)
{
    return bitmap_first(words, from, to, !value) == to;
}

/* One past the last bit below `to` that is set, or 0. */
static inline size_t bitmap_last_end(const uint64_t *words, size_t to)
{
    for (; to > 0; to = round_down(to - 1, WORD_BITS)) {
        uint64_t word = words[(to - 1) / WORD_BITS] << -to % WORD_BITS;
        if (word)
            return to - (size_t)__builtin_clzl(word);
    }
    return 0;
}

#endif
