/* <memmgr/region.h>: turns the caller's bytes and pointers into the core's units and positions. */
#include "core/core.h"
#include "core/search.h"
#include "core/tag.h"
#include "core/validate.h"
#include "region/region_state.h"

static bool is_power_of_two(size_t value)
{
    return value && !(value & (value - 1));
}

static size_t holds(const mm_core *core, mm_units size)
{
    return mm_core_bytes(core, size) - core->header_bytes;
}

static void count_bytes(region_state *state, size_t freed, size_t allocated)
{
    state->live_bytes += allocated - freed;
    if (state->live_bytes > state->peak_live_bytes)
        state->peak_live_bytes = state->live_bytes;
}

static void *take(region_state *state, mm_place place, mm_units size)
{
    if (!place.hole.size)
        return NULL;
    mm_span block = mm_core_take(&state->core, place, size);
    count_bytes(state, 0, holds(&state->core, block.size));
    return mm_core_payload(&state->core, block.at);
}

static void *allocate(region_state *state, size_t bytes)
{
    mm_units size = bytes ? mm_core_size_for(&state->core, bytes) : 0;
    if (!size)
        return NULL;
    mm_span hole = mm_core_find(&state->core, size);
    return take(state, (mm_place){hole, hole.at}, size);
}

static void *allocate_aligned(region_state *state, size_t bytes, size_t alignment)
{
    const mm_core *core = &state->core;
    size_t step = alignment >> core->unit_shift;
    if (step <= 1)
        return allocate(state, bytes);
    mm_units size = bytes ? mm_core_size_for(core, bytes) : 0;
    size_t first = (-(uintptr_t)mm_core_payload(core, 0) & (alignment - 1)) >> core->unit_shift;
    if (!size || first >= core->length)
        return NULL;
    /* A step longer than any range allows the same one position, however long it is. */
    mm_alignment wanted = {step > MM_MAX_LENGTH ? MM_MAX_LENGTH + 1 : (mm_units)step,
                           -(mm_units)first, UINT32_MAX};
    return take(state, mm_core_find_aligned(core, size, wanted), size);
}

static void release(region_state *state, mm_units at)
{
    state->live_bytes -= holds(&state->core, block_at(&state->core, at).size);
    mm_core_release(&state->core, at);
}

static bool release_if_live(region_state *state, const void *block)
{
    mm_units at = mm_core_position(&state->core, block);
    if (!mm_core_is_live(&state->core, at))
        return false;
    release(state, at);
    return true;
}

static void *reallocate(region_state *state, void *block, size_t bytes)
{
    mm_core *core = &state->core;
    mm_units at = mm_core_position(core, block);
    mm_units size = mm_core_size_for(core, bytes);
    if (!mm_core_is_live(core, at) || !size)
        return NULL;
    size_t old_bytes = holds(core, block_at(core, at).size);
    if (mm_core_resize(core, at, size)) {
        count_bytes(state, old_bytes, holds(core, block_at(core, at).size));
        return block;
    }
    void *moved = allocate(state, bytes);
    if (moved) {
        __builtin_memcpy(moved, block, old_bytes);
        release(state, at);
    }
    return moved;
}

memmgr_region *memmgr_region_init(void *buffer, size_t size, const memmgr_region_options *or_null)
{
    memmgr_region_options options = or_null ? *or_null : (memmgr_region_options){0};
    if (!options.alignment)
        options.alignment = _Alignof(max_align_t);
    if (!buffer || (unsigned)options.fit > MM_LAST_FIT || !is_power_of_two(options.alignment))
        return NULL;
    return mm_region_create(buffer, size, options.fit, options.alignment) ? buffer : NULL;
}

memmgr_region *memmgr_region_attach(void *buffer, size_t size)
{
    return buffer && size && mm_region_recognise(buffer, size) == size ? buffer : NULL;
}

/* Most regions have an index and use first fit. For those, alloc and free are compiled once more
 * for each usual width of tag, with the whole core inlined. That takes a sixth off their time. */
#ifdef __OPTIMIZE_SIZE__
#define IS_USUAL(region, width) false
#define SPECIALISED
#else
#define IS_USUAL(region, width)                                              \
    (region_is_full(region) && region_shape(region)->tag_bytes == (width) && \
     region_shape(region)->fit == MEMMGR_FIRST_FIT)
#define SPECIALISED __attribute__((flatten))
#endif

/* Reads the shape that mm_region_open would work out. */
static inline void open_usual(memmgr_region *region, region_state *state, uint8_t tag_bytes)
{
    const struct region_shape *shape = region_shape(region);
    mm_index_size *index = (mm_index_size *)((struct full_form *)region + 1);
    mm_index_size *end_of_levels = index + shape->index_entries;
    state->core = (mm_core){.base = (unsigned char *)region + (size_t)shape->first_block,
                            .length = shape->length,
                            .min_block = shape->min_block,
                            .unit_shift = shape->unit_shift,
                            .tag_bytes = tag_bytes,
                            .header_bytes = tag_bytes,
                            .fit = MEMMGR_FIRST_FIT,
                            .index = {index, end_of_levels, (mm_index_place *)end_of_levels,
                                      shape->last_segment, shape->levels, shape->segment_shift}};
    if (!shape->levels)
        __builtin_unreachable();
    region_restore_full(region, state);
}

static inline void *allocate_in_usual(memmgr_region *region, size_t size, uint8_t tag_bytes)
{
    region_state state;
    open_usual(region, &state, tag_bytes);
    void *block = allocate(&state, size);
    region_save_full(region, &state);
    return block;
}

static inline bool free_in_usual(memmgr_region *region, const void *block, uint8_t tag_bytes)
{
    region_state state;
    open_usual(region, &state, tag_bytes);
    if (!release_if_live(&state, block))
        return false;
    region_save_full(region, &state);
    return true;
}

static __attribute__((noinline)) void *allocate_in_any(memmgr_region *region, size_t size)
{
    region_state state;
    mm_region_open(region, &state);
    void *block = allocate(&state, size);
    mm_region_save(region, &state);
    return block;
}

static __attribute__((noinline)) bool free_in_any(memmgr_region *region, const void *block)
{
    region_state state;
    mm_region_open(region, &state);
    if (!release_if_live(&state, block))
        return false;
    mm_region_save(region, &state);
    return true;
}

SPECIALISED void *memmgr_region_alloc(memmgr_region *region, size_t size)
{
    if (!region)
        return NULL;
    if (IS_USUAL(region, 4))
        return allocate_in_usual(region, size, 4);
    return IS_USUAL(region, 2) ? allocate_in_usual(region, size, 2) : allocate_in_any(region, size);
}

SPECIALISED bool memmgr_region_free(memmgr_region *region, void *block)
{
    if (!region)
        return false;
    if (IS_USUAL(region, 4))
        return free_in_usual(region, block, 4);
    return IS_USUAL(region, 2) ? free_in_usual(region, block, 2) : free_in_any(region, block);
}

void *memmgr_region_alloc_aligned(memmgr_region *region, size_t size, size_t alignment)
{
    if (!region || !is_power_of_two(alignment))
        return NULL;
    region_state state;
    mm_region_open(region, &state);
    void *block = allocate_aligned(&state, size, alignment);
    mm_region_save(region, &state);
    return block;
}

void *memmgr_region_realloc(memmgr_region *region, void *block, size_t size)
{
    if (!region || !block)
        return memmgr_region_alloc(region, size);
    if (size == 0) {
        memmgr_region_free(region, block);
        return NULL;
    }
    region_state state;
    mm_region_open(region, &state);
    block = reallocate(&state, block, size);
    mm_region_save(region, &state);
    return block;
}

size_t memmgr_region_usable_size(const memmgr_region *region, const void *block)
{
    if (!region)
        return 0;
    region_state state;
    mm_region_open(region, &state);
    mm_units at = mm_core_position(&state.core, block);
    return mm_core_is_live(&state.core, at) ? holds(&state.core, block_at(&state.core, at).size)
                                            : 0;
}

bool memmgr_region_is_live(const memmgr_region *region, const void *pointer)
{
    return memmgr_region_usable_size(region, pointer) > 0;
}

static bool step(const mm_core *core, memmgr_block *block)
{
    mm_span span = {0, 0};
    if (block->start)
        span = (mm_span){mm_core_position(core, block->start), mm_core_size_for(core, block->size)};
    if (span.at == MM_NOWHERE || !(span = mm_core_next(core, span)).size)
        return false;
    *block = (memmgr_block){mm_core_payload(core, span.at), holds(core, span.size),
                            tag_is_used(tag_at(core, span.at))};
    return true;
}

bool memmgr_region_next(const memmgr_region *region, memmgr_block *block)
{
    if (!region)
        return false;
    region_state state;
    mm_region_open(region, &state);
    return step(&state.core, block);
}

static memmgr_region_stats survey(const region_state *state)
{
    memmgr_region_stats stats = {.peak_live_bytes =
                                     region_keeps_peak(state) ? state->peak_live_bytes : 0};
    for (memmgr_block block = {0}; step(&state->core, &block);) {
        if (block.live) {
            stats.live_blocks++;
            stats.live_bytes += block.size;
        } else {
            stats.free_blocks++;
            stats.free_bytes += block.size;
            if (block.size > stats.largest_free_block)
                stats.largest_free_block = block.size;
        }
    }
    stats.overhead_bytes = state->buffer_bytes - stats.live_bytes - stats.free_bytes;
    return stats;
}

bool memmgr_region_validate(const memmgr_region *region)
{
    if (!region || !mm_region_recognise(region, SIZE_MAX))
        return false;
    region_state state;
    mm_region_open(region, &state);
    return mm_core_validate(&state.core) &&
           (!region_keeps_peak(&state) || state.live_bytes == survey(&state).live_bytes);
}

void memmgr_region_get_stats(const memmgr_region *region, memmgr_region_stats *stats,
                             size_t size_of_stats)
{
    memmgr_region_stats all = {0};
    if (region) {
        region_state state;
        mm_region_open(region, &state);
        all = survey(&state);
    }
    __builtin_memset(stats, 0, size_of_stats);
    __builtin_memcpy(stats, &all, size_of_stats < sizeof all ? size_of_stats : sizeof all);
}
