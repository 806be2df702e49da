/* Cuts spans out of a pool's core and puts them back, keeping the pages' state in step. A page is
 * needed while a tagged block or one of a hole's own words lies in it. All need the pool's lock. */
#ifndef MEMMGR_SPAN_H
#define MEMMGR_SPAN_H

#include "pool/pool.h"

/* Where a tagged block would go, without growing the pool. The hole's size is 0 if nowhere. */
mm_place span_find(const struct pool *pool, size_t bytes, size_t alignment);
/* As pool_grow. Drops the lock in between. */
bool span_grow_pool(struct pool *pool, size_t bytes, bool for_huge_block);

/* These five concern the bytes that are to be cut at a place. */

/* Gives dirty pages back if they would add much to the peak. True if it has dropped the lock. */
bool span_purge_first(struct pool *pool, mm_place place, size_t bytes);
/* Can they be, with no new page and no wait? */
bool span_is_resident(const struct pool *pool, mm_place place, size_t bytes);
/* Takes one step towards pages that are open and warm, and drops the lock for it. A cut must follow
 * SPAN_READY, or a span that is warm. */
enum readiness { SPAN_READY, SPAN_SEARCH_AGAIN, SPAN_REFUSED };
enum readiness span_prepare(struct pool *pool, mm_place place, size_t bytes, size_t block_size);
/* The longest run of their pages that is known to be zero. */
struct run span_zeros(const struct pool *pool, mm_place place, size_t bytes);
/* Makes them one used block. */
void span_cut(struct pool *pool, mm_place place, size_t bytes);

/* Takes a block from edge to edge and leaves its pages unused. MM_NOWHERE on failure. May drop the
 * lock. */
mm_units span_cut_slab(struct pool *pool, size_t cell_size);
void span_release(struct pool *pool, mm_span span);

/* The pages of a hole that hold none of its words. */
struct run span_inside(mm_span hole);

#endif
