/* Counts of calls and bytes, kept while MEMMGR_STATS is on. Each thread counts for itself, with no
 * lock; the totals add up every thread that there has been. */
#ifndef MEMMGR_TALLY_H
#define MEMMGR_TALLY_H

#include "os/lock.h"

/* Requests of up to 16 bytes, up to 64, and so on by fours to 1 MiB, and the rest. */
enum { SIZE_BANDS = 10 };

struct tally {
    size_t allocations, frees, reallocations;
    size_t live_bytes, peak_live_bytes;
    size_t requests[SIZE_BANDS];
};

static inline size_t size_band_top(unsigned band)
{
    return (size_t)16 << 2 * band;
}

/* Sizes are usable sizes, except `requested`. */
void tally_allocation(size_t requested, size_t size);
void tally_free(size_t size);
void tally_reallocation(size_t requested, size_t old_size, size_t size);
struct tally tally_total(void);

extern struct lock tally_lock;

#endif
