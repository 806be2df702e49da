/* Changing the blocks of a range: setting up, splitting and merging. */
#ifndef MEMMGR_CORE_H
#define MEMMGR_CORE_H

#include "core/range.h"

/* Setting up. The caller fills in base, unit_shift, tag_bytes, header_bytes and fit in a
 * zeroed core, attaches an index if it wants one, and then gives the core its length. */

/* The narrowest tag that can describe a range of this length. */
uint8_t mm_core_tag_bytes(mm_units length);
/* Makes the whole range one hole. False if it is too short for a block. */
bool mm_core_format(mm_core *core, mm_units length);
/* Takes over a range that already holds blocks. The caller restores the fields that change. */
void mm_core_adopt(mm_core *core, mm_units length);
/* Moves the end of the range: up by at least min_block, or down within the last hole. */
void mm_core_set_length(mm_core *core, mm_units length);

/* Splitting and merging. */

/* Cuts a block at a place that a search has just returned. It also gets any remainder that is too
 * small to be a hole. */
mm_span mm_core_take(mm_core *core, mm_place place, mm_units size);
/* Frees a used block, and returns the hole that it has merged into. */
mm_span mm_core_release(mm_core *core, mm_units at);
/* Grows or shrinks a used block in place. False, with no change, if there is no room. */
bool mm_core_resize(mm_core *core, mm_units at, mm_units size);
/* Makes a used block into `count` of them. All but the last have this size. */
void mm_core_divide(mm_core *core, mm_units at, mm_units size, uint32_t count);
/* Makes a row of used blocks into one. */
void mm_core_join(mm_core *core, mm_span row);

#endif
