/* Which of a pool's free pages hold memory, when they go back to the system, and where huge pages
 * are asked for. All of it runs under the pool's lock.
 *
 * A page that lies wholly inside a hole, clear of the hole's tags, is one of:
 *
 *   idle    it has been used, so it is probably resident and not zero
 *   fresh   never used or given back: it reads as zero, and touching it faults */
#ifndef MEMMGR_PAGES_H
#define MEMMGR_PAGES_H

#include "os/basics.h"

/* Bytes [start, end), as offsets from the pool's base. */
struct extent {
    size_t start, end;
};

struct pages {
    uint64_t *idle; /* a bit for each page */
    uint64_t *huge; /* a bit for each HUGE_PAGE of the pool for which one has been asked */
    unsigned shift; /* of the page size */
    size_t idle_bytes;
    size_t stuck_bytes;    /* idle, but the system would not take them */
    size_t returned_bytes; /* given back lately, and not yet needed again */
    size_t regret_bytes;   /* given back, and needed again at once */
    uint64_t returned_at, regretted_at;
};

struct pool;

/* A block is about to be cut from this hole, and will be all zero if `zero` is set. Returns how
 * many bytes of it are fresh. */
size_t pages_take(struct pool *pool, struct extent hole, struct extent block, bool zero);
/* A block has been freed into this hole. Gives back what the pool has no reason to keep. */
void pages_give(struct pool *pool, struct extent hole, struct extent block);
/* Gives back idle pages until only `keep` bytes of them are left. True if any went. */
bool pages_return(struct pool *pool, size_t keep);
/* Gives back whole huge pages while idle ones are what sets a new peak of memory. */
void pages_keep_under_peak(struct pool *pool);
/* Gives back any pages, also of a used block. False if the system refuses. */
bool pages_discard(struct pool *pool, struct extent whole_pages);
/* The pool is giving up these addresses. */
void pages_forget(struct pool *pool, struct extent tail);

#endif
