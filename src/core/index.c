#include "core/index.h"

#include "core/tag.h"

#ifdef __SSE2__
/* Bit i is set if entry i of a group is at least `size`. */
static unsigned group_at_least(const int32_t *group, mm_units size)
{
    typedef int32_t four_entries __attribute__((vector_size(16), aligned(4)));
    typedef char sixteen_flags __attribute__((vector_size(16)));
    const four_entries *part = (const four_entries *)group;
    int32_t below = (int32_t)size - 1;
    return (unsigned)__builtin_ia32_pmovmskb128((sixteen_flags)__builtin_ia32_packsswb128(
        __builtin_ia32_packssdw128(part[0] > below, part[1] > below),
        __builtin_ia32_packssdw128(part[2] > below, part[3] > below)));
}
#else
static unsigned group_at_least(const int32_t *group, mm_units size)
{
    unsigned bits = 0;
    for (unsigned i = 0; i < INDEX_FANOUT; i++)
        bits |= (unsigned)(group[i] >= (int32_t)size) << i;
    return bits;
}
#endif

static int32_t group_maximum(const int32_t *group)
{
    int32_t maximum = 0;
    for (unsigned i = 0; i < INDEX_FANOUT; i++)
        maximum = group[i] > maximum ? group[i] : maximum;
    return maximum;
}

static int32_t *entry_at(const mm_index *index, unsigned level, uint32_t entry)
{
    return index->largest + index->level_start[level] + entry;
}

static int32_t *group_under(const mm_index *index, unsigned level, uint32_t parent)
{
    return entry_at(index, level, parent << INDEX_FANOUT_SHIFT);
}

static uint32_t segment_count(mm_units length, unsigned segment_shift)
{
    return ((length - 1) >> segment_shift) + 1;
}

static uint32_t group_count(uint32_t entries)
{
    return (entries + INDEX_FANOUT - 1) >> INDEX_FANOUT_SHIFT;
}

/* Stacks up levels of whole groups until one group covers all. Returns the number of entries. */
static size_t lay_out_levels(mm_index *index, uint32_t segments)
{
    uint32_t total = 0;
    uint32_t entries = segments;
    index->levels = 0;
    do {
        index->level_start[index->levels++] = total;
        entries = group_count(entries);
        total += entries << INDEX_FANOUT_SHIFT;
    } while (entries > 1);
    return total;
}

size_t mm_index_bytes(mm_units capacity, unsigned segment_shift)
{
    mm_index index;
    uint32_t segments = segment_count(capacity, segment_shift);
    return lay_out_levels(&index, segments) * sizeof(int32_t) + segments * sizeof(uint16_t);
}

static void raise_segment(mm_index *index, uint32_t entry, int32_t size)
{
    for (unsigned level = 0; level < index->levels; level++, entry >>= INDEX_FANOUT_SHIFT) {
        int32_t *largest = entry_at(index, level, entry);
        if (*largest >= size)
            break;
        *largest = size;
    }
}

static void lower_segment(mm_index *index, uint32_t entry, int32_t size)
{
    int32_t old_size = index->largest[entry];
    index->largest[entry] = size;
    for (unsigned level = 1; level < index->levels && size != old_size; level++) {
        entry >>= INDEX_FANOUT_SHIFT;
        int32_t *largest = entry_at(index, level, entry);
        if (*largest != old_size)
            break;
        *largest = size = group_maximum(group_under(index, level - 1, entry));
    }
}

void mm_index_attach(mm_core *core, void *memory, mm_units capacity, unsigned segment_shift)
{
    mm_index old = core->index;
    mm_index *index = &core->index;
    index->segment_shift = (uint8_t)segment_shift;
    index->largest = memory;
    size_t entries = lay_out_levels(index, segment_count(capacity, segment_shift));
    index->first = (uint16_t *)(index->largest + entries);

    uint32_t in_use = old.levels ? segment_count(core->length, segment_shift) : 0;
    for (uint32_t segment = 0; segment < in_use; segment++) {
        if (old.first[segment]) {
            index->first[segment] = old.first[segment];
            raise_segment(index, segment, old.largest[segment]);
        }
    }
}

/* Where a walk of the blocks that start in a segment stops. */
static mm_units walk_end(const mm_core *core, uint32_t segment)
{
    mm_units end = index_segment_end(core, segment);
    return end < core->length ? end : core->length;
}

static mm_span walk_to_hole(const mm_core *core, mm_units at, mm_units end, mm_units size)
{
    while (at < end) {
        mm_tag tag = tag_at(core, at);
        if (tag_hole_size(tag) >= size)
            return (mm_span){at, tag_size(tag)};
        at += tag_size(tag);
    }
    return (mm_span){0, 0};
}

/* Follows the lowest entries that are large enough, from one such entry down to its hole. */
static mm_span descend(const mm_core *core, unsigned level, uint32_t entry, mm_units size)
{
    while (level-- > 0) {
        unsigned fitting = group_at_least(group_under(&core->index, level, entry), size);
        if (!fitting)
            return (mm_span){0, 0};
        entry = entry << INDEX_FANOUT_SHIFT | (uint32_t)__builtin_ctz(fitting);
    }
    return walk_to_hole(core, index_first_block(core, entry), core->length, size);
}

mm_span mm_index_first_hole(const mm_core *core, mm_units from, mm_units size)
{
    const mm_index *index = &core->index;
    if (!index->levels || from >= core->length)
        return walk_to_hole(core, from, core->length, size);
    if (from == 0)
        return descend(core, index->levels, 0, size);

    uint32_t entry = index_segment(core, from);
    if (index->largest[entry] >= (int32_t)size) {
        mm_span hole = walk_to_hole(core, from, walk_end(core, entry), size);
        if (hole.size)
            return hole;
    }
    /* Climb until a later entry of the same group is large enough. */
    for (unsigned level = 0; level < index->levels; level++, entry >>= INDEX_FANOUT_SHIFT) {
        unsigned fitting =
            group_at_least(group_under(index, level, entry >> INDEX_FANOUT_SHIFT), size);
        unsigned later = fitting >> (entry % INDEX_FANOUT + 1);
        if (later)
            return descend(core, level, entry + 1 + (uint32_t)__builtin_ctz(later), size);
    }
    return (mm_span){0, 0};
}

void mm_index_add_hole(mm_core *core, mm_span hole)
{
    raise_segment(&core->index, index_segment(core, hole.at), (int32_t)hole.size);
}

void mm_index_remove_hole(mm_core *core, mm_span hole)
{
    uint32_t segment = index_segment(core, hole.at);
    if (!core->index.levels || core->index.largest[segment] != (int32_t)hole.size)
        return;
    mm_units largest = 0;
    for (mm_units at = index_first_block(core, segment), end = walk_end(core, segment); at < end;) {
        mm_tag tag = tag_at(core, at);
        largest = tag_hole_size(tag) > largest ? tag_hole_size(tag) : largest;
        at += tag_size(tag);
    }
    lower_segment(&core->index, segment, (int32_t)largest);
}

mm_units mm_index_largest(const mm_core *core)
{
    return (mm_units)group_maximum(group_under(&core->index, core->index.levels - 1U, 0));
}

bool mm_index_tree_is_sound(const mm_core *core)
{
    const mm_index *index = &core->index;
    uint32_t entries = segment_count(core->length, index->segment_shift);
    for (unsigned level = 1; level < index->levels; level++) {
        entries = group_count(entries);
        for (uint32_t entry = 0; entry < entries; entry++)
            if (*entry_at(index, level, entry) !=
                group_maximum(group_under(index, level - 1, entry)))
                return false;
    }
    return true;
}
