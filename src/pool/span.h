/* Cuts spans out of a pool's core and puts them back, keeping the pages' state in step. A page is
 * needed while a tagged block or one of a hole's own words lies in it. All need the pool's lock. */
#ifndef MEMMGR_SPAN_H
#define MEMMGR_SPAN_H

#include "pool/pool.h"

/* Where a tagged block would go, without growing the pool. The hole's size is 0 if nowhere. */
mm_place span_find(const struct pool *pool, size_t bytes, size_t alignment);
/* Grows the pool's last hole to this size. Drops the lock in between. */
bool span_make_room(struct pool *pool, size_t bytes);
/* Where a row of up to `count` blocks is to go, with the tables ready for it. The hole's size is 0
 * if the pool cannot grow. May drop the lock. */
mm_place span_find_or_grow(struct pool *pool, size_t bytes, size_t alignment, size_t count);
/* Can a row of blocks be cut with no new page, no fault and no wait? */
bool span_is_ready(const struct pool *pool, mm_place place, size_t bytes, size_t count);
/* With no fault? */
bool span_can_be_released(const struct pool *pool, mm_span span);
/* These two fault in what will be written when a used block is divided after its front, or is
 * released. They may drop the lock. */
void span_prepare_division(struct pool *pool, mm_span front);
void span_prepare_release(struct pool *pool, mm_span span);

/* Makes one used block for a row of `count`, and returns the longest run of its pages that is known
 * to be zero. Drops the lock in between, unless the row is ready. `block_size` is what the program
 * will see of each. */
struct run span_cut(struct pool *pool, mm_place place, size_t bytes, size_t count,
                    size_t block_size);
/* The same for one block, but first gives back the pages that are not zero. */
struct run span_cut_clean(struct pool *pool, mm_place place, size_t bytes, size_t block_size);
/* Takes a block from edge to edge and leaves its pages as they are. MM_NOWHERE on failure. May drop
 * the lock. */
mm_units span_cut_slab(struct pool *pool);
void span_release(struct pool *pool, mm_span span);

/* The pages of a hole that hold none of its words. */
struct run span_inside(mm_span hole);

#endif
