#include "pool/closing.h"

#include "core/index.h"
#include "pool/tables.h"

/* In stretches. The first also bounds the mappings that closing adds. */
enum { LEAST_TO_CLOSE = 4, MOST_TO_CLOSE = 256 };

static bool is_to_close(const struct pool *pool, size_t number)
{
    return !pool->space.stretches[number].held_count && !bitmap_get(pool->closed, number);
}

/* The next run of open stretches that lie in a large hole and hold no memory. It may be empty. */
static struct run next_unused_run(struct pool *pool)
{
    const mm_core *core = &pool->core;
    struct closing *pass = &pool->closing;
    /* Blocks may have merged since the last step. */
    uint32_t segment = index_segment(core, pass->hole);
    mm_units start = core->index.first[segment] ? index_first_block(core, segment) : pass->hole;
    mm_span hole = mm_index_first_hole(core, start, to_units(LEAST_TO_CLOSE * HUGE_PAGE));
    size_t from = max_size(round_up(to_bytes(hole.at), HUGE_PAGE) / HUGE_PAGE, pass->stretch);
    size_t hole_end = to_bytes(mm_span_end(hole)) / HUGE_PAGE;
    size_t end = min_size(hole_end, from + MOST_TO_CLOSE);
    while (from < end && !is_to_close(pool, from))
        from++;
    size_t to = from;
    while (to < end && is_to_close(pool, to))
        to++;
    *pass = (struct closing){to < hole_end ? hole.at : mm_span_end(hole), hole.size ? to : 0};
    return (struct run){from, to};
}

static void mark(struct pool *pool, struct run stretches, bool is_closed)
{
    for (size_t number = stretches.from; number < stretches.to; number++)
        bitmap_put(pool->closed, number, is_closed);
}

static struct run pages_of(struct run stretches)
{
    return (struct run){stretches.from * STRETCH_PAGES, stretches.to * STRETCH_PAGES};
}

/* A gap between two closed runs goes whatever its length: that joins their mappings. */
static bool is_worth_closing(const struct pool *pool, struct run unused)
{
    return run_length(unused) >= LEAST_TO_CLOSE ||
           (run_length(unused) && unused.from && unused.to < MAX_STRETCHES &&
            bitmap_get(pool->closed, unused.from - 1) && bitmap_get(pool->closed, unused.to));
}

bool closing_step(struct pool *pool)
{
    if (load_relaxed(pool->space.size) < LEAST_TO_CLOSE * HUGE_PAGE ||
        !lock_try(&pool->growth_lock))
        return false;
    pool_lock(pool);
    struct run unused = next_unused_run(pool);
    struct fence fence = {.run = pages_of(unused)};
    if (is_worth_closing(pool, unused) && !space_is_fenced(&pool->space, fence.run)) {
        mark(pool, unused, true);
        space_leave(&pool->space, &fence);
        tables_discard(pool, unused.from * HUGE_PAGE + SLAB_BYTES, unused.to * HUGE_PAGE);
        os_close_pages(page_address(&pool->space, fence.run.from), run_length(unused) * HUGE_PAGE);
        space_return(&pool->space, &fence);
    }
    bool goes_on = pool->closing.hole || pool->closing.stretch;
    pool_unlock(pool);
    lock_release(&pool->growth_lock);
    return goes_on;
}

static struct run stretches_of(struct run pages)
{
    return (struct run){pages.from / STRETCH_PAGES,
                        round_up(pages.to, STRETCH_PAGES) / STRETCH_PAGES};
}

bool closing_covers(const struct pool *pool, struct run run)
{
    struct run stretches = stretches_of(run);
    return run.from < run.to && !bitmap_is_all(pool->closed, stretches.from, stretches.to, false);
}

OUT_OF_LINE bool closing_reopen(struct pool *pool, struct run run)
{
    struct run closed = stretches_of(run);
    closed.from = bitmap_first(pool->closed, closed.from, closed.to, true);
    closed.to = bitmap_first(pool->closed, closed.from, closed.to, false);
    struct fence fence = {.run = pages_of(closed)};
    if (space_is_fenced(&pool->space, fence.run)) {
        space_await(&pool->space, fence.run);
        return true;
    }
    /* The pool may have been cut short inside the last. */
    size_t end = min_size(closed.to * HUGE_PAGE, pool->space.size + os_page_size());
    space_leave(&pool->space, &fence);
    bool is_open =
        os_open_pages(page_address(&pool->space, fence.run.from), end - closed.from * HUGE_PAGE);
    space_return(&pool->space, &fence);
    mark(pool, closed, !is_open);
    return is_open;
}
