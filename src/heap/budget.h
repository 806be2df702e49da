/* One budget for the capacity of all caches and depots together.
 *
 *   B1  What is reserved equals the sum of what each cache and depot has reserved. */
#ifndef MEMMGR_BUDGET_H
#define MEMMGR_BUDGET_H

#include "pool/sizes.h"

/* What a miss buys for blocks of this size. */
static inline size_t capacity_per_miss(size_t size)
{
    return size <= SMALL_MAX ? KIB : max_size(512, size / 16);
}

/* False, with nothing granted, if the bytes would pass the cap. */
bool budget_reserve(size_t bytes);
void budget_release(size_t bytes);
size_t budget_reserved(void);
/* The cap grows with the number of threads. */
void budget_note_threads(size_t count);

#endif
