/* The boundary-tag core: cuts one range of bytes into blocks. It knows no OS, thread or global.
 *
 * The range is measured in units of a power of two bytes. A block's position is its distance from
 * the start of the range. A free block is a hole.
 *
 *   used:  | tag | payload ................................ |
 *   hole:  | tag | (left | right) ............. | size copy |
 *                   best fit only
 *
 *   tag = size << 2 | (the block before is a hole) << 1 | (used), in 2, 4 or 8 bytes
 *
 *   I1  Blocks follow each other with no gap, and their sizes add up to the range's length.
 *   I2  Two holes are never neighbours.
 *   I3  A tag says truly whether the block before it is a hole.
 *   I4  A hole ends with a copy of its size, unless it ends the range: nothing would read that.
 *   I5  The index, where there is one, describes exactly the blocks that the tags do.
 *
 * A core may be given a table of edges, one for every 2^MM_EDGE_SHIFT units. The words of a block
 * that starts at an edge, and the size copy of a hole that ends at one, then lie in that table. So
 * a block from edge to edge is all payload, and a hole from edge to edge is never written to.
 *
 * With an index, every call costs logarithmic time unless it says otherwise. Without one, finding
 * a block walks the tags. */
#ifndef MEMMGR_CORE_H
#define MEMMGR_CORE_H

#include <memmgr/region.h>
#include <stdint.h>

typedef uint32_t mm_units;

#define MM_MAX_LENGTH ((mm_units)INT32_MAX)
#define MM_NOWHERE ((mm_units)UINT32_MAX)

enum { MM_INDEX_MAX_LEVELS = 8, MM_HOLE_HEAD_WORDS = 3, MM_EDGE_SHIFT = 10 };

/* A block or a hole. A size of 0 means "none". */
typedef struct {
    mm_units at, size;
} mm_span;

/* For 4-byte tags only. */
typedef struct {
    uint32_t head[MM_HOLE_HEAD_WORDS], size_copy;
} mm_edge;

/* See index.h. */
typedef struct {
    int32_t *largest;
    uint16_t *first;
    uint32_t level_start[MM_INDEX_MAX_LEVELS];
    uint8_t levels; /* 0: there is no index */
    uint8_t segment_shift;
} mm_index;

typedef struct {
    unsigned char *base;
    mm_edge *edges; /* or NULL */
    mm_units length;
    mm_units min_block; /* the smallest block that has room to become a hole */
    mm_units rover;     /* next fit resumes at this block */
    mm_units tail;      /* the hole that ends the range, or `length` if a used block does */
    mm_units size_root; /* see size_tree.h */
    uint32_t holes;
    uint8_t unit_shift;
    uint8_t tag_bytes;
    uint8_t header_bytes; /* from a block's start to its payload: the tag, and the caller's own */
    uint8_t fit;          /* a memmgr_fit */
    mm_index index;
} mm_core;

/* Asks for a block whose position, plus `phase`, is a multiple of `step`, a power of two. */
typedef struct {
    mm_units step, phase;
    /* How many holes to try that are large enough but fail on alignment. After that many, the
     * search takes only a hole that fits at any alignment. UINT32_MAX makes it exact. */
    uint32_t patience;
} mm_alignment;

/* Where a new block is to go: inside `hole`, at `at`. */
typedef struct {
    mm_span hole;
    mm_units at;
} mm_place;

/* Setting up (core.c). The caller fills in base, unit_shift, tag_bytes, header_bytes and fit in a
 * zeroed core, attaches an index if it wants one, and then gives the core its length. */

/* The narrowest tag that can describe a range of this length. */
uint8_t mm_core_tag_bytes(mm_units length);
/* Makes the whole range one hole. False if it is too short for a block. */
bool mm_core_format(mm_core *core, mm_units length);
/* Takes over a range that already holds blocks and has no index. `holes` and `tail` stay unknown,
 * so the length cannot be changed. */
void mm_core_adopt(mm_core *core, mm_units length, mm_units rover);
/* Moves the end of the range: up by at least min_block, or down within the last hole. */
void mm_core_set_length(mm_core *core, mm_units length);

/* The index (index.c) lives in zeroed memory of the caller's, aligned for int32_t. It serves a
 * range of up to `capacity` units, in segments of 2^segment_shift units (at most 2^15). */
size_t mm_index_bytes(mm_units capacity, unsigned segment_shift);
/* Attaches the first index before mm_core_format, or moves a core to a larger one at any time. */
void mm_index_attach(mm_core *core, void *memory, mm_units capacity, unsigned segment_shift);

/* Searching (search.c). */

/* The hole that the core's policy picks for a block of this size; its size is 0 if none fits. */
mm_span mm_core_find(const mm_core *core, mm_units size);
mm_place mm_core_find_aligned(const mm_core *core, mm_units size, mm_alignment alignment);
/* Whatever the policy, tries holes by address from `*from`, which may be any position, until the
 * alignment's patience runs out. Moves `*from` past those that fail, or to 0 at the end. Needs an
 * index. */
mm_place mm_core_resume_aligned(const mm_core *core, mm_units size, mm_alignment alignment,
                                mm_units *from);
/* Does a used block start exactly here? Trusts nothing that a payload holds. */
bool mm_core_is_live(const mm_core *core, mm_units at);
/* The block or hole that covers a position below the length. Linear in the size of that block. */
mm_span mm_core_block_around(const mm_core *core, mm_units at);
/* Walks all blocks and holes from a zeroed span. The size is 0 at the end, and at a damaged tag. */
mm_span mm_core_next(const mm_core *core, mm_span block);
/* The hole at a block's position; its size is 0 at a used block and at the end of the range. */
mm_span mm_core_hole_at(const mm_core *core, mm_units at);
mm_units mm_core_largest_hole(const mm_core *core);

/* Splitting and merging (core.c). */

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

/* The size of a block or hole whose tags agree with its neighbours', else 0 (validate.c). */
mm_units mm_core_sound_size(const mm_core *core, mm_units at);
/* Checks I1 to I5 in linear time. Safe whatever the range holds. */
bool mm_core_validate(const mm_core *core);

/* The size of the block that holds this many bytes, or 0 if no range could. */
static inline mm_units mm_core_size_for(const mm_core *core, size_t bytes)
{
    if (bytes > (size_t)PTRDIFF_MAX || (bytes >> core->unit_shift) >= MM_MAX_LENGTH)
        return 0;
    size_t size = ((bytes + core->header_bytes - 1) >> core->unit_shift) + 1;
    if (size > MM_MAX_LENGTH)
        return 0;
    return size < core->min_block ? core->min_block : (mm_units)size;
}

static inline size_t mm_core_bytes(const mm_core *core, mm_units size)
{
    return (size_t)size << core->unit_shift;
}

static inline unsigned char *mm_core_address(const mm_core *core, mm_units at)
{
    return core->base + mm_core_bytes(core, at);
}

static inline void *mm_core_payload(const mm_core *core, mm_units at)
{
    return mm_core_address(core, at) + core->header_bytes;
}

/* The position of the block that would have this payload, or MM_NOWHERE. Takes any pointer. */
static inline mm_units mm_core_position(const mm_core *core, const void *payload)
{
    uintptr_t offset = (uintptr_t)payload - (uintptr_t)core->base - core->header_bytes;
    uintptr_t at = offset >> core->unit_shift;
    return at < core->length && at << core->unit_shift == offset ? (mm_units)at : MM_NOWHERE;
}

static inline mm_units mm_span_end(mm_span span)
{
    return span.at + span.size;
}

#endif
