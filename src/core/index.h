/* The index finds the lowest hole of a given size, and the block at a given position, without
 * walking the whole range (after R. P. Brent, 1989).
 *
 * The range is cut into equal segments. For each, the index keeps where its first block starts and
 * the size of the largest hole that starts in it. Over those sizes stands a tree of maxima:
 *
 *   level 1                 [ 90                  | 12 ...           one entry for 16 below
 *   level 0, `largest`      [ 0 | 7 | 90 | 0 ...  | 12 | 0 | 3 ...   one entry a segment
 *
 * A search goes down the tree to a segment, and walks the few tags in it. Each function here does
 * the right thing for a core that has no index. */
#ifndef MEMMGR_INDEX_H
#define MEMMGR_INDEX_H

#include "core/range.h"

enum { INDEX_FANOUT_SHIFT = 4, INDEX_FANOUT = 1 << INDEX_FANOUT_SHIFT };

/* The index lives in zeroed memory of the caller's, at any address. It serves a
 * range of up to `capacity` units, in segments of 2^segment_shift units (at most 2^15). */
size_t mm_index_bytes(mm_units capacity, unsigned segment_shift);
/* Comes before mm_core_format. Writes nothing to the memory. */
void mm_index_attach(mm_core *core, void *memory, mm_units capacity, unsigned segment_shift);
/* Moves a core to a larger index, in time linear in its length. From then on the core uses only
 * the levels, and the front of each, that its length has needed: the rest need not be mapped. */
void mm_index_move(mm_core *core, void *memory, mm_units capacity);
/* Adds the levels that a longer range needs. */
void mm_index_deepen(mm_core *core);
/* The memory holds each level in turn, and then `first`. 0 for a level above the top. */
uint32_t mm_index_level_entries(mm_units capacity, unsigned segment_shift, unsigned level);

mm_span mm_index_lowest_hole(const mm_core *core, mm_units size);
/* The lowest hole of at least `size` that starts at or after the block at `from`. */
mm_span mm_index_first_hole(const mm_core *core, mm_units from, mm_units size);
void mm_index_add_hole(mm_core *core, mm_span hole);
/* Call this once the tags describe what has taken the hole's place. */
void mm_index_remove_hole(mm_core *core, mm_span hole);
/* The largest hole that the index knows of. Needs an index. */
mm_units mm_index_largest(const mm_core *core);
/* Is every entry above level 0 the maximum of those below it, and 0 past the end? */
bool mm_index_tree_is_sound(const mm_core *core);

static inline uint32_t index_segment(const mm_core *core, mm_units at)
{
    return at >> core->index.segment_shift;
}

static inline mm_units index_segment_end(const mm_core *core, uint32_t segment)
{
    return (segment + 1) << core->index.segment_shift;
}

/* The first block that starts in a segment, or the segment's end if none does. `first` counts back
 * from that end, so that zeroed memory is an empty index. */
static inline mm_units index_first_block(const mm_core *core, uint32_t segment)
{
    return index_segment_end(core, segment) - core->index.first[segment];
}

static inline void index_add_block(mm_core *core, mm_units at)
{
    if (!core->index.levels)
        return;
    uint32_t segment = index_segment(core, at);
    uint16_t to_end = (uint16_t)(index_segment_end(core, segment) - at);
    uint16_t known = core->index.first[segment];
    core->index.first[segment] = to_end > known ? to_end : known;
}

/* No block starts at `at` any more; the next one starts at `next`. */
static inline void index_remove_block(mm_core *core, mm_units at, mm_units next)
{
    if (!core->index.levels)
        return;
    uint32_t segment = index_segment(core, at);
    mm_units end = index_segment_end(core, segment);
    if (index_first_block(core, segment) == at)
        core->index.first[segment] = next < end && next < core->length ? (uint16_t)(end - next) : 0;
}

#endif
