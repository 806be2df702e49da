/* Every size and link is bounded before it is followed. */
#include "core/validate.h"

#include "core/index.h"
#include "core/search.h"
#include "core/size_tree.h"
#include "core/tag.h"

static bool is_in_range(const mm_core *core, mm_units at, mm_tag tag)
{
    return tag >> TAG_FLAG_BITS <= core->length - at && tag_size(tag) >= core->min_block;
}

static bool is_whole_hole(const mm_core *core, mm_units at, mm_tag tag)
{
    mm_units end = at + tag_size(tag);
    return !tag_is_after_hole(tag) && (end == core->length || hole_before(core, end).at == at);
}

mm_units mm_core_sound_size(const mm_core *core, mm_units at)
{
    mm_tag tag = tag_at(core, at);
    if (!is_in_range(core, at, tag))
        return 0;
    if (!tag_is_used(tag))
        return is_whole_hole(core, at, tag) ? tag_size(tag) : 0;
    if (tag_is_after_hole(tag)) {
        mm_span before = at ? hole_before(core, at) : (mm_span){0, 0};
        if (before.size - 1 >= at || hole_at(core, before.at).size != before.size)
            return 0;
    }
    mm_units end = at + tag_size(tag);
    if (end == core->length)
        return tag_size(tag);
    mm_tag next = tag_at(core, end);
    return is_in_range(core, end, next) && !tag_is_after_hole(next) ? tag_size(tag) : 0;
}

/* I1 to I4, and the core's own fields. The later checks rely on this one to walk safely. */
static bool tags_are_sound(const mm_core *core)
{
    bool after_hole = false;
    bool met_rover = false;
    uint32_t holes = 0;
    mm_units tail = core->length;
    for (mm_units at = 0; at < core->length;) {
        if (core->length - at < core->min_block)
            return false;
        mm_tag tag = tag_at(core, at);
        if (!is_in_range(core, at, tag))
            return false;
        if (tag_is_after_hole(tag) != after_hole || (after_hole && !tag_is_used(tag)))
            return false;
        mm_units end = at + tag_size(tag);
        after_hole = !tag_is_used(tag);
        if (after_hole && end < core->length && hole_before(core, end).at != at)
            return false;
        if (after_hole && end == core->length)
            tail = at;
        holes += after_hole;
        met_rover |= at == core->rover;
        at = end;
    }
    return met_rover && (!core->index.levels || (holes == core->holes && tail == core->tail));
}

static bool segments_are_sound(const mm_core *core)
{
    mm_units at = 0;
    for (uint32_t segment = 0; segment <= index_segment(core, core->length - 1); segment++) {
        mm_units end = index_segment_end(core, segment);
        if (index_first_block(core, segment) != (at < end && at < core->length ? at : end))
            return false;
        mm_units largest = 0;
        for (; at < end && at < core->length; at = mm_span_end(block_at(core, at)))
            if (hole_at(core, at).size > largest)
                largest = hole_at(core, at).size;
        if (core->index.largest[segment] != (int32_t)largest)
            return false;
    }
    return true;
}

static bool is_hole(const mm_core *core, mm_units at)
{
    return at < core->length && mm_core_block_around(core, at).at == at && hole_at(core, at).size;
}

static bool size_tree_holds(const mm_core *core, mm_span hole)
{
    mm_units node = core->size_root;
    for (uint32_t depth = 0; depth < core->holes && node != MM_NOWHERE; depth++) {
        if (node == hole.at)
            return true;
        node = link_read(core, node, size_order_less(block_at(core, node), hole));
    }
    return false;
}

/* Each link leads to a hole, there are as many as holes, and a search finds every hole. */
static bool size_tree_is_sound(const mm_core *core)
{
    uint32_t links = core->size_root != MM_NOWHERE;
    if (links && !is_hole(core, core->size_root))
        return false;
    for (mm_span hole = {0, 0}; (hole = mm_index_first_hole(core, mm_span_end(hole), 1)).size;) {
        for (unsigned side = 0; side < 2; side++) {
            mm_units link = link_read(core, hole.at, side);
            if (link != MM_NOWHERE && !is_hole(core, link))
                return false;
            links += link != MM_NOWHERE;
        }
    }
    for (mm_span hole = {0, 0}; (hole = mm_index_first_hole(core, mm_span_end(hole), 1)).size;)
        if (!size_tree_holds(core, hole))
            return false;
    return links == core->holes;
}

bool mm_core_validate(const mm_core *core)
{
    if (!tags_are_sound(core))
        return false;
    if (core->index.levels && !(segments_are_sound(core) && mm_index_tree_is_sound(core)))
        return false;
    return !size_tree_in_use(core) || size_tree_is_sound(core);
}
