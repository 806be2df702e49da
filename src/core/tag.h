/* The only code that knows how the words drawn in range.h are stored. */
#ifndef MEMMGR_TAG_H
#define MEMMGR_TAG_H

#include "core/range.h"

enum { TAG_USED = 1, TAG_AFTER_HOLE = 2, TAG_FLAG_BITS = 2 };

/* A word may lie at any address, and in memory of any type. */
typedef uint16_t __attribute__((aligned(1), may_alias)) narrow_word;
typedef uint32_t __attribute__((aligned(1), may_alias)) usual_word;
typedef mm_tag __attribute__((aligned(1), may_alias)) widest_word;

static inline size_t word_bytes(const mm_core *core)
{
    return MM_SHAPE(core->tag_bytes, MM_POOL_TAG_BYTES);
}

static inline mm_tag word_load(const mm_core *core, const void *from)
{
    if (word_bytes(core) == sizeof(narrow_word))
        return *(const narrow_word *)from;
    return word_bytes(core) < sizeof(widest_word) ? *(const usual_word *)from
                                                  : *(const widest_word *)from;
}

static inline void word_store(const mm_core *core, void *to, mm_tag word)
{
    if (word_bytes(core) == sizeof(narrow_word))
        *(narrow_word *)to = (uint16_t)word;
    else if (word_bytes(core) < sizeof(widest_word))
        *(usual_word *)to = (uint32_t)word;
    else
        *(widest_word *)to = word;
}

/* Only the process's heap has edges, and it needs 64 bits. */
static inline bool is_at_edge(const mm_core *core, mm_units at)
{
    return sizeof(void *) == sizeof(uint64_t) && at % (1U << MM_EDGE_SHIFT) == 0 &&
           MM_SHAPE(core->edges, true);
}

/* Where a block's tag is, with a hole's links after it. */
static inline unsigned char *head_of(const mm_core *core, mm_units at)
{
    return is_at_edge(core, at) ? (unsigned char *)core->edges[at >> MM_EDGE_SHIFT].head
                                : mm_core_address(core, at);
}

static inline unsigned char *size_copy_before(const mm_core *core, mm_units end)
{
    return is_at_edge(core, end) ? (unsigned char *)&core->edges[end >> MM_EDGE_SHIFT].size_copy
                                 : mm_core_address(core, end) - word_bytes(core);
}

static inline mm_tag tag_at(const mm_core *core, mm_units at)
{
    return word_load(core, head_of(core, at));
}

static inline void tag_write(const mm_core *core, mm_span block, unsigned flags)
{
    word_store(core, head_of(core, block.at), (mm_tag)block.size << TAG_FLAG_BITS | flags);
}

static inline mm_units tag_size(mm_tag tag)
{
    return (mm_units)(tag >> TAG_FLAG_BITS);
}

static inline bool tag_is_used(mm_tag tag)
{
    return tag & TAG_USED;
}

static inline bool tag_is_after_hole(mm_tag tag)
{
    return tag & TAG_AFTER_HOLE;
}

/* The block's size if it is a hole, else 0. No branch: holes come in no predictable order. */
static inline mm_units tag_hole_size(mm_tag tag)
{
    return tag_size(tag) & ((mm_units)tag_is_used(tag) - 1);
}

static inline void tag_set_after_hole(const mm_core *core, mm_units at, bool after_hole)
{
    mm_tag others = tag_at(core, at) & ~(mm_tag)TAG_AFTER_HOLE;
    word_store(core, head_of(core, at), others | (after_hole ? TAG_AFTER_HOLE : 0));
}

static inline mm_span block_at(const mm_core *core, mm_units at)
{
    return (mm_span){at, tag_size(tag_at(core, at))};
}

/* The hole that starts here; its size is 0 at a used block and at the end of the range. */
static inline mm_span hole_at(const mm_core *core, mm_units at)
{
    return (mm_span){at, at < core->length ? tag_hole_size(tag_at(core, at)) : 0};
}

static inline void size_copy_write(const mm_core *core, mm_span hole)
{
    word_store(core, size_copy_before(core, mm_span_end(hole)), hole.size);
}

/* The hole that ends here, for a block whose tag says that there is one. */
static inline mm_span hole_before(const mm_core *core, mm_units at)
{
    mm_units size = (mm_units)word_load(core, size_copy_before(core, at));
    return (mm_span){at - size, size};
}

/* A hole's two links in the size tree. They are stored plus one, so that MM_NOWHERE is 0. */
static inline mm_units link_read(const mm_core *core, mm_units hole, bool right)
{
    size_t offset = word_bytes(core) << right;
    return (mm_units)word_load(core, head_of(core, hole) + offset) - 1;
}

static inline void link_write(const mm_core *core, mm_units hole, bool right, mm_units child)
{
    size_t offset = word_bytes(core) << right;
    word_store(core, head_of(core, hole) + offset, (mm_units)(child + 1));
}

#endif
