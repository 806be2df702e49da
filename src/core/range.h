/* A core is one range of bytes, cut into blocks. It knows no OS, thread or global.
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
#ifndef MEMMGR_RANGE_H
#define MEMMGR_RANGE_H

#include <memmgr/region.h>
#include <stdint.h>

typedef uint32_t mm_units;

/* Firmware has no range of 2^30 units, and would pay for 8-byte tags in code. */
#if defined(__OPTIMIZE_SIZE__) && UINTPTR_MAX <= UINT32_MAX
typedef uint32_t mm_tag;
#define MM_MAX_LENGTH ((mm_units)INT32_MAX / 2)
#else
typedef uint64_t mm_tag;
#define MM_MAX_LENGTH ((mm_units)INT32_MAX)
#endif

#define MM_NOWHERE ((mm_units)UINT32_MAX)

enum { MM_HOLE_HEAD_WORDS = 3, MM_EDGE_SHIFT = 10 };

/* A block or a hole. A size of 0 means "none". */
typedef struct {
    mm_units at, size;
} mm_span;

/* For 4-byte tags only. */
typedef struct {
    uint32_t head[MM_HOLE_HEAD_WORDS], size_copy;
} mm_edge;

/* See index.h. It may lie at any address. */
typedef int32_t __attribute__((aligned(1), may_alias)) mm_index_size;
typedef uint16_t __attribute__((aligned(1), may_alias)) mm_index_place;

typedef struct {
    mm_index_size *largest;       /* level 0, with each higher level after it */
    mm_index_size *end_of_levels; /* of those in use */
    mm_index_place *first;        /* follows the last level that the capacity needs */
    uint32_t last_segment;
    uint8_t levels; /* in use. 0: there is no index */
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

/* A build that defines MEMMGR_FIRST_FIT_ONLY has no code for the other policies. */
#ifdef MEMMGR_FIRST_FIT_ONLY
#define MM_LAST_FIT MEMMGR_FIRST_FIT
#else
#define MM_LAST_FIT MEMMGR_BEST_FIT
#endif

static inline bool mm_core_uses(const mm_core *core, memmgr_fit fit)
{
    return MM_LAST_FIT == MEMMGR_FIRST_FIT ? fit == MEMMGR_FIRST_FIT : core->fit == fit;
}

/* A build whose only ranges are the heap's pools defines MM_POOLS_ONLY. Their shape is then a
 * constant, which spares a test in each access. */
enum { MM_POOL_UNIT_SHIFT = 4, MM_POOL_TAG_BYTES = 4 };
#ifdef MM_POOLS_ONLY
#define MM_SHAPE(of_any_range, of_a_pool) ((void)(of_any_range), (of_a_pool))
#else
#define MM_SHAPE(of_any_range, of_a_pool) (of_any_range)
#endif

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
    return (size_t)size << MM_SHAPE(core->unit_shift, MM_POOL_UNIT_SHIFT);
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
