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
    if (!buffer || (unsigned)options.fit > MEMMGR_BEST_FIT || !is_power_of_two(options.alignment))
        return NULL;
    return mm_region_create(buffer, size, options.fit, options.alignment);
}

void *memmgr_region_alloc(memmgr_region *region, size_t size)
{
    return memmgr_region_alloc_aligned(region, size, 1);
}

void *memmgr_region_alloc_aligned(memmgr_region *region, size_t size, size_t alignment)
{
    if (!region || !is_power_of_two(alignment))
        return NULL;
    region_state scratch;
    region_state *state = region_open(region, &scratch);
    void *block = allocate_aligned(state, size, alignment);
    region_save(region, state);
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
    region_state scratch;
    region_state *state = region_open(region, &scratch);
    block = reallocate(state, block, size);
    region_save(region, state);
    return block;
}

bool memmgr_region_free(memmgr_region *region, void *block)
{
    if (!region)
        return false;
    region_state scratch;
    region_state *state = region_open(region, &scratch);
    mm_units at = mm_core_position(&state->core, block);
    if (!mm_core_is_live(&state->core, at))
        return false;
    release(state, at);
    region_save(region, state);
    return true;
}

bool memmgr_region_is_live(const memmgr_region *region, const void *pointer)
{
    if (!region)
        return false;
    region_state scratch;
    const mm_core *core = &region_open(region, &scratch)->core;
    return mm_core_is_live(core, mm_core_position(core, pointer));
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
    region_state scratch;
    return region && step(&region_open(region, &scratch)->core, block);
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
    if (!region)
        return false;
    region_state scratch;
    const region_state *state = region_open(region, &scratch);
    return mm_region_is_sealed(region, state) && mm_core_validate(&state->core) &&
           (!region_keeps_peak(state) || state->live_bytes == survey(state).live_bytes);
}

void memmgr_region_get_stats(const memmgr_region *region, memmgr_region_stats *stats,
                             size_t size_of_stats)
{
    region_state scratch;
    memmgr_region_stats all =
        region ? survey(region_open(region, &scratch)) : (memmgr_region_stats){0};
    __builtin_memset(stats, 0, size_of_stats);
    __builtin_memcpy(stats, &all, size_of_stats < sizeof all ? size_of_stats : sizeof all);
}
