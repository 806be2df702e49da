/* The three fit policies, and finding the block at a position. */
#ifndef MEMMGR_SEARCH_H
#define MEMMGR_SEARCH_H

#include "core/range.h"

/* The hole that the core's policy picks for a block of this size; its size is 0 if none fits. */
mm_span mm_core_find(const mm_core *core, mm_units size);
mm_place mm_core_find_aligned(const mm_core *core, mm_units size, mm_alignment alignment);
/* Does a used block start exactly here? Trusts nothing that a payload holds. */
bool mm_core_is_live(const mm_core *core, mm_units at);
/* The block or hole that covers a position below the length. Linear in the size of that block. */
mm_span mm_core_block_around(const mm_core *core, mm_units at);
/* Walks all blocks and holes from a zeroed span. The size is 0 at the end, and at a damaged tag. */
mm_span mm_core_next(const mm_core *core, mm_span block);
/* The hole at a block's position; its size is 0 at a used block and at the end of the range. */
mm_span mm_core_hole_at(const mm_core *core, mm_units at);
mm_units mm_core_largest_hole(const mm_core *core);

#endif
