/* One budget for the capacity of all caches and depots together.
 *
 *   B1  What is reserved equals the sum of what each cache and depot has reserved. */
#ifndef MEMMGR_BUDGET_H
#define MEMMGR_BUDGET_H

#include "pool/sizes.h"

enum { FULL_RATE = 64 };

/* What a cache was last told by the budget. It keeps a copy, since all threads write the budget. */
struct budget_terms {
    /* How quickly its bins grow, as a fraction of FULL_RATE. It falls for a cache that has half a
     * thread's share, once less than that is left for each thread. So the rest goes to the bins
     * that miss most, and not to those that ask first. */
    uint8_t rate;
    bool is_ample; /* half of the budget is left, and a whole share for each thread */
};

struct budget_terms budget_terms(size_t own_bytes);

/* The capacity that a bin of blocks of this size gains for a miss. Large blocks gain more than
 * others only at a high rate. */
static inline size_t capacity_per_miss(size_t size, struct budget_terms terms)
{
    size_t bytes = size <= SMALL_MAX ? KIB : max_size(512, size / 16 * terms.rate / FULL_RATE);
    return bytes * terms.rate / FULL_RATE;
}

/* False, with nothing granted, if the bytes would pass the cap. */
bool budget_reserve(size_t bytes);
void budget_release(size_t bytes);
size_t budget_reserved(void);
/* The cap grows with the number of threads. */
void budget_note_threads(size_t count);

#endif
