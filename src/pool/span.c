#include "pool/span.h"

#include "pages/claim.h"
#include "pages/release.h"
#include "pool/growth.h"
#include "pool/tables.h"

enum { PAGE_UNITS = PAGE_BYTES >> UNIT_SHIFT, ALIGNMENT_PATIENCE = 8 };

/* How many units beside this boundary hold a hole's words: at an edge they are in a table. */
static mm_units words_beside(mm_units at)
{
    return at % SLAB_UNITS != 0;
}

struct run span_inside(mm_span hole)
{
    mm_units end = mm_span_end(hole);
    return (struct run){(hole.at + words_beside(hole.at) + PAGE_UNITS - 1) / PAGE_UNITS,
                        (end - words_beside(end)) / PAGE_UNITS};
}

/* The pages of a block, and of the words of any holes beside it. */
static struct run with_words(mm_span block)
{
    mm_units end = mm_span_end(block);
    return (struct run){(block.at - words_beside(block.at)) / PAGE_UNITS,
                        (end + words_beside(end) + PAGE_UNITS - 1) / PAGE_UNITS};
}

/* The pages that only this block makes needed. */
static struct run own_pages(mm_span hole, mm_span block)
{
    return run_overlap(span_inside(hole), with_words(block));
}

mm_place span_find(const struct pool *pool, size_t bytes, size_t alignment)
{
    if (alignment <= HEAP_ALIGNMENT) {
        mm_span hole = mm_core_find(&pool->core, to_units(bytes));
        return (mm_place){hole, hole.at};
    }
    mm_units phase = to_units((uintptr_t)pool->space.base + BLOCK_HEADER);
    return mm_core_find_aligned(&pool->core, to_units(bytes),
                                (mm_alignment){to_units(alignment), phase, ALIGNMENT_PATIENCE});
}

OUT_OF_LINE bool span_make_room(struct pool *pool, size_t bytes)
{
    pool_unlock(pool);
    bool grown = pool_grow(pool, bytes);
    pool_lock(pool);
    return grown;
}

mm_place span_find_or_grow(struct pool *pool, size_t bytes, size_t alignment, size_t count)
{
    for (;;) {
        mm_place place = span_find(pool, bytes, alignment);
        if (unlikely(!place.hole.size)) {
            if (!span_make_room(pool, bytes + alignment))
                return place;
            continue;
        }
        mm_span row = {place.at, (mm_units)min_size(count * to_units(bytes),
                                                    mm_span_end(place.hole) - place.at)};
        if (likely(tables_are_ready(pool, FOR_CORE, row)))
            return place;
        tables_prepare(pool, FOR_CORE, row);
    }
}

static struct run page_of(mm_units at)
{
    return (struct run){at / PAGE_UNITS, at / PAGE_UNITS + 1};
}

/* The first of a row's own pages that is to get a tag and is not backed. Empty if there is none. */
static struct run unbacked_tag(const struct pool *pool, struct run own, mm_span row, size_t count)
{
    for (mm_units at = row.at; at <= mm_span_end(row); at += row.size / (mm_units)count) {
        struct run page = run_overlap(own, page_of(at));
        if (!space_is_backed(&pool->space, page))
            return page;
    }
    return (struct run){0, 0};
}

static bool pages_are_ready(const struct pool *pool, struct run own, mm_span row, size_t count)
{
    if (space_is_backed(&pool->space, own))
        return !space_is_fenced(&pool->space, own);
    return space_is_ready(&pool->space, own) && !run_length(unbacked_tag(pool, own, row, count));
}

bool span_is_ready(const struct pool *pool, mm_place place, size_t bytes, size_t count)
{
    mm_span row = {place.at, to_units(count * bytes)};
    return tables_are_ready(pool, FOR_CORE, row) &&
           pages_are_ready(pool, own_pages(place.hole, row), row, count);
}

void span_prepare_division(struct pool *pool, mm_span front)
{
    mm_units end = mm_span_end(front);
    if (!tables_are_ready(pool, FOR_CORE, front))
        tables_prepare(pool, FOR_CORE, front);
    if (words_beside(end) && !space_is_backed(&pool->space, page_of(end)))
        space_back(&pool->space, page_of(end));
}

/* A size copy mostly shares its page with the next block's tag. */
bool span_can_be_released(const struct pool *pool, mm_span span)
{
    mm_units end = mm_span_end(span);
    return end % PAGE_UNITS || !words_beside(end) ||
           space_is_backed(&pool->space, page_of(end - 1));
}

void span_prepare_release(struct pool *pool, mm_span span)
{
    if (!span_can_be_released(pool, span))
        space_back(&pool->space, page_of(mm_span_end(span) - 1));
}

static void take(struct pool *pool, mm_place place, mm_units size)
{
    mm_core_take(&pool->core, place, size);
    pool->used_bytes += to_bytes(size);
    pool->high_water = max_size(pool->high_water, to_bytes(place.at + size));
}

void span_release(struct pool *pool, mm_span span)
{
    struct run run = own_pages(mm_core_release(&pool->core, span.at), span);
    pool->used_bytes -= to_bytes(span.size);
    if (run.from < run.to)
        space_vacate(&pool->space, run);
}

/* Frees what a cover has beyond the block inside it. */
static void trim_cover(struct pool *pool, mm_span cover, mm_span block)
{
    mm_span before = {cover.at, block.at - cover.at};
    mm_span after = {mm_span_end(block), mm_span_end(cover) - mm_span_end(block)};
    if (before.size) {
        mm_core_divide(&pool->core, cover.at, before.size, 2);
        span_release(pool, before);
    }
    if (after.size) {
        mm_core_divide(&pool->core, block.at, block.size, 2);
        span_release(pool, after);
    }
}

/* The block must be ours while the lock is dropped, and yet its tags may not be written until their
 * pages are there. So we take a cover that reaches to the edges round it, or to the hole's ends. */
static OUT_OF_LINE struct run cut_under_cover(struct pool *pool, mm_place place, mm_span block,
                                              size_t count, size_t block_size, bool clean)
{
    mm_units from = (mm_units)max_size(place.hole.at, round_down(block.at, SLAB_UNITS));
    mm_units to =
        (mm_units)min_size(mm_span_end(place.hole), round_up(mm_span_end(block), SLAB_UNITS));
    struct run run = own_pages(place.hole, block);
    take(pool, (mm_place){place.hole, from}, to - from);
    pool->unfinished++;
    if (clean)
        release_run(&pool->space, run);
    struct run zeros = space_claim(&pool->space, run, block_size);
    for (struct run page; run_length(page = unbacked_tag(pool, run, block, count));)
        space_back(&pool->space, count > 1 ? run : page);
    pool->unfinished--;
    trim_cover(pool, (mm_span){from, to - from}, block);
    return zeros;
}

struct run span_cut(struct pool *pool, mm_place place, size_t bytes, size_t count,
                    size_t block_size)
{
    mm_span block = {place.at, to_units(count * bytes)};
    struct run run = own_pages(place.hole, block);
    if (run.from < run.to) {
        if (!pages_are_ready(pool, run, block, count))
            return cut_under_cover(pool, place, block, count, block_size, false);
        space_use(&pool->space, run);
    }
    take(pool, place, block.size);
    return (struct run){0, 0};
}

struct run span_cut_clean(struct pool *pool, mm_place place, size_t bytes, size_t block_size)
{
    return cut_under_cover(pool, place, (mm_span){place.at, to_units(bytes)}, 1, block_size, true);
}

/* Holes that are large enough but lie across an edge soon end the plain search. Before the pool's
 * end is used, a second search goes on through the holes from where it last stopped. */
static mm_place find_for_slab(struct pool *pool)
{
    const mm_alignment at_edge = {SLAB_UNITS, 0, ALIGNMENT_PATIENCE};
    mm_place place = mm_core_find_aligned(&pool->core, SLAB_UNITS, at_edge);
    if (place.hole.size && place.hole.at != pool->core.tail)
        return place;
    mm_place other = mm_core_resume_aligned(&pool->core, SLAB_UNITS, at_edge, &pool->slab_rover);
    if (other.hole.at == pool->core.tail)
        pool->slab_rover = 0;
    return other.hole.size ? other : place;
}

mm_units span_cut_slab(struct pool *pool)
{
    for (;;) {
        mm_place place = find_for_slab(pool);
        mm_span slab = {place.at, SLAB_UNITS};
        if (!place.hole.size) {
            if (!span_make_room(pool, 2 * SLAB_BYTES))
                return MM_NOWHERE;
        } else if (!tables_are_ready(pool, FOR_CORE, slab)) {
            tables_prepare(pool, FOR_CORE, slab);
        } else if (!tables_are_ready(pool, FOR_SLABS, slab)) {
            tables_prepare(pool, FOR_SLABS, slab);
        } else {
            take(pool, place, SLAB_UNITS);
            return place.at;
        }
    }
}
