#include "pool/growth.h"

#include "core/index.h"
#include "pages/settings.h"
#include "pool/tables.h"

#include <string.h>

#define SMALLEST_GROWTH (256 * KIB)
#define MOST_SPARE_GROWTH (32 * MIB)
#define SHRINK_FROM (32 * MIB)
/* A longer end goes in several cuts, with the pool's lock dropped between them. */
#define LONGEST_CUT (256 * MIB)

enum {
    SPARE_GROWTH_SHARE = 16,
    /* Each splits the pool's mapping, and a process may have only so many. */
    MOST_GIANTS = 64,
    /* In stretches. */
    LEAST_TO_CLOSE = 8,
    MOST_TO_CLOSE = 256,
};

struct pool *pool_create(void *base, size_t size, char *table_room)
{
    struct pool *pool = tables_create(size, table_room);
    if (!pool)
        return NULL;
    pool->space.base = base;
    pool->space.size = size;
    mm_core *core = &pool->core;
    core->base = base;
    core->unit_shift = UNIT_SHIFT;
    core->tag_bytes = sizeof(uint32_t);
    core->header_bytes = sizeof(uint32_t); /* the rest of a block_header is payload to the core */
    core->fit = (uint8_t)heap_settings.fit;
    mm_core_format(core, to_units(size));
    return pool;
}

static char *end_of_mapping(const struct pool *pool, size_t size)
{
    return pool->space.base + size + os_page_size();
}

static enum map_result grow_to(struct pool *pool, size_t size, size_t refuse_from)
{
    size_t old_size = pool->space.size;
    if (size > SPACE_MAX)
        return MAP_ADDRESS_TAKEN;
    enum map_result result = os_map_at(end_of_mapping(pool, old_size), size - old_size);
    if (result != MAP_DONE)
        return result;
    result = tables_extend(pool, size);
    if (result != MAP_DONE) {
        os_unmap(end_of_mapping(pool, old_size), size - old_size);
        return result;
    }
    os_want_huge_pages(end_of_mapping(pool, refuse_from), size - refuse_from, false);
    pool_lock(pool);
    mm_core_set_length(&pool->core, to_units(size));
    publish(pool->space.size, size);
    pool_unlock(pool);
    return MAP_DONE;
}

static size_t size_granule(void)
{
    return max_size(os_page_size(), SLAB_BYTES);
}

bool pool_grow(struct pool *pool, size_t hole_bytes, bool for_giant)
{
    lock_acquire(&pool->growth_lock);
    pool_lock(pool);
    size_t least = round_up(to_bytes(pool->core.tail) + hole_bytes, size_granule());
    pool_unlock(pool);
    size_t size = pool->space.size;
    size_t ample =
        round_up(max_size(least, size + min_size(size / SPARE_GROWTH_SHARE, MOST_SPARE_GROWTH)),
                 size < HUGE_PAGE ? SMALLEST_GROWTH : HUGE_PAGE);
    size_t refuse_from = size;
    if (for_giant && pool->giants < MOST_GIANTS && os_huge_pages == HUGE_PAGES_ASKED_FOR) {
        poke(pool->giants, pool->giants + 1);
        refuse_from =
            max_size(size, round_down(least - size_granule(), HUGE_PAGE) - os_page_size());
    }
    enum map_result result = least <= size ? MAP_DONE : grow_to(pool, ample, refuse_from);
    if (result != MAP_DONE && least < ample)
        result = grow_to(pool, least, refuse_from);
    if (pool->is_hemmed_in != (result == MAP_ADDRESS_TAKEN))
        poke(pool->is_hemmed_in, result == MAP_ADDRESS_TAKEN);
    lock_release(&pool->growth_lock);
    return result == MAP_DONE;
}

void pool_end_giant(struct pool *pool, char *start, size_t size)
{
    size_t lead = (uintptr_t)start % os_page_size();
    if (peek(pool->giants))
        os_want_huge_pages(start - lead, lead + size, false);
}

static bool is_spare(const struct stretch *stretch)
{
    return stretch->held_count == (peek(page_settings.keep_bytes) ? 0 : stretch->surplus);
}

static size_t size_to_keep(const struct pool *pool, bool all_of_it)
{
    const struct space *space = &pool->space;
    size_t least = round_up(to_bytes(pool->core.tail) + BLOCK_HEADER, size_granule());
    if (least + (all_of_it ? 1 : SHRINK_FROM) > space->size)
        return space->size;
    least = max_size(least, round_down(excess(space->size, LONGEST_CUT), HUGE_PAGE));
    if (all_of_it)
        return least;
    size_t end = stretch_count(space);
    while ((end - 1) * HUGE_PAGE >= least && is_spare(&space->stretches[end - 1]))
        end--;
    return end * HUGE_PAGE + SHRINK_FROM <= space->size ? end * HUGE_PAGE : space->size;
}

/* Returns how many bytes it has cut off. Needs the growth lock. */
static size_t cut_end(struct pool *pool, bool all_of_it)
{
    pool_lock(pool);
    if (all_of_it)
        space_await(&pool->space, space_run(&pool->space));
    size_t old_size = pool->space.size;
    size_t size = pool->space.fences ? old_size : size_to_keep(pool, all_of_it);
    if (size < old_size) {
        mm_core_set_length(&pool->core, to_units(size));
        space_cut_short(&pool->space, size);
    }
    pool_unlock(pool);
    if (size < old_size) {
        os_unmap(end_of_mapping(pool, size), old_size - size);
        char *margin = pool->space.base + size; /* which will count as fresh if the pool grows */
        if (!os_discard(margin, os_page_size()) || !os_discards_are_real())
            memset(margin, 0, os_page_size());
    }
    return excess(old_size, size);
}

void pool_shrink(struct pool *pool, bool all_of_it)
{
    if (all_of_it)
        lock_acquire(&pool->growth_lock);
    else if (peek(pool->space.size) <= SHRINK_FROM || !lock_try(&pool->growth_lock))
        return;
    size_t old_size = pool->space.size;
    while (cut_end(pool, all_of_it) >= LONGEST_CUT)
        continue;
    if (pool->space.size + LEAST_TO_CLOSE * HUGE_PAGE <= old_size)
        tables_discard(pool, pool->space.size + SLAB_BYTES, pool->capacity);
    if (pool->giants > 1 && pool->space.size < GIANT_MIN)
        poke(pool->giants, 1);
    lock_release(&pool->growth_lock);
}

/* The next run of stretches that lie in a large hole and hold no memory. It may be empty. */
static struct run next_unused_run(const struct pool *pool, struct closing *closing)
{
    const mm_core *core = &pool->core;
    /* Blocks may have merged since the last step. */
    uint32_t segment = index_segment(core, closing->hole);
    mm_units start = core->index.first[segment] ? index_first_block(core, segment) : closing->hole;
    mm_span hole = mm_index_first_hole(core, start, to_units(LEAST_TO_CLOSE * HUGE_PAGE));
    size_t from = max_size(round_up(to_bytes(hole.at), HUGE_PAGE) / HUGE_PAGE, closing->stretch);
    size_t hole_end = to_bytes(mm_span_end(hole)) / HUGE_PAGE;
    size_t end = min_size(hole_end, from + MOST_TO_CLOSE);
    while (from < end && pool->space.stretches[from].held_count)
        from++;
    size_t to = from;
    while (to < end && !pool->space.stretches[to].held_count)
        to++;
    *closing = (struct closing){to < hole_end ? hole.at : mm_span_end(hole), to, !hole.size};
    return (struct run){from, to};
}

void pool_close_stretches(struct pool *pool, struct closing *closing)
{
    closing->is_done = !lock_try(&pool->growth_lock);
    if (closing->is_done)
        return;
    pool_lock(pool);
    struct run unused = next_unused_run(pool, closing);
    struct fence fence = {.run = {unused.from * STRETCH_PAGES, unused.to * STRETCH_PAGES}};
    if (run_length(unused) >= LEAST_TO_CLOSE && !space_is_fenced(&pool->space, fence.run) &&
        !bitmap_is_all(pool->closed, unused.from, unused.to, true)) {
        for (size_t number = unused.from; number < unused.to; number++)
            bitmap_put(pool->closed, number, true);
        space_leave(&pool->space, &fence);
        tables_discard(pool, fence.run.from * PAGE_BYTES + SLAB_BYTES, fence.run.to * PAGE_BYTES);
        space_return(&pool->space, &fence);
    }
    pool_unlock(pool);
    lock_release(&pool->growth_lock);
}
