#include "heap/survey.h"

#include "heap/bitmap.h"
#include "heap/mappings.h"
#include "heap/pools.h"
#include "heap/threads.h"

static void add_pool(struct survey *totals, const struct pool *pool)
{
    memmgr_stats *stats = &totals->stats;
    size_t largest = mm_core_bytes(&pool->core, mm_core_largest_hole(&pool->core));
    totals->pool_bytes += pool->size;
    stats->live_blocks += pool->blocks + pool->cells;
    stats->live_bytes += pool->block_bytes + pool->cell_bytes;
    stats->free_blocks += pool->core.holes;
    stats->free_bytes += pool->size - pool->used_bytes;
    stats->largest_free_block = max_size(stats->largest_free_block, excess(largest, BLOCK_HEADER));
    stats->reserve_bytes += pool->pages.idle_bytes;
}

struct survey survey_totals(void)
{
    struct survey totals = {0};
    memmgr_stats *stats = &totals.stats;
    for (size_t i = 0; i < pools_count(); i++) {
        lock_acquire(&pools_at(i)->lock);
        add_pool(&totals, pools_at(i));
        lock_release(&pools_at(i)->lock);
    }
    for (const struct cache *cache = threads_first_cache(); cache; cache = cache->next) {
        struct holding held = cache_holding(cache);
        stats->live_blocks = excess(stats->live_blocks, held.count);
        stats->live_bytes = excess(stats->live_bytes, held.bytes);
    }
    for (struct mapping at = mapping_after(NULL); at.size; at = mapping_after(at.start)) {
        totals.mappings++;
        totals.mapping_bytes += at.size;
    }
    stats->live_blocks += totals.mappings;
    stats->live_bytes += totals.mapping_bytes;
    stats->mapped_bytes = os_mapped_bytes();
    stats->overhead_bytes = excess(stats->mapped_bytes, stats->live_bytes + stats->free_bytes);
    return totals;
}

static void visit_hole(const struct pool *pool, mm_span hole, piece_visitor *visit, void *context)
{
    const struct pages *pages = &pool->pages;
    size_t at = mm_core_bytes(&pool->core, hole.at);
    size_t end = mm_core_bytes(&pool->core, mm_span_end(hole));
    size_t last = (end == pool->size ? end : end - POOL_TAG_BYTES) >> pages->shift;
    for (size_t page = ((at + BLOCK_HEADER - 1) >> pages->shift) + 1; page < last;) {
        size_t fresh = bitmap_first(pages->idle, page, last, false);
        page = bitmap_first(pages->idle, fresh, last, true);
        visit((struct piece){PIECE_HOLE, (fresh << pages->shift) - at, 0}, context);
        visit((struct piece){PIECE_RETURNED, (page - fresh) << pages->shift, 0}, context);
        at = page << pages->shift;
    }
    visit((struct piece){PIECE_HOLE, end - at, 0}, context);
}

static struct piece describe_block(const void *payload)
{
    struct piece piece = {PIECE_LIVE, BLOCK_HEADER + block_size(payload), 0};
    if (block_is(payload, BLOCK_FREED))
        piece.kind = PIECE_CACHED;
    if (block_is(payload, BLOCK_SLAB)) {
        const struct slab *slab = slab_of(payload);
        piece.kind = PIECE_SLAB;
        piece.used = (size_t)(slab->cells - slab->free_cells) * small_size(slab->size_class);
    }
    return piece;
}

void survey_walk(piece_visitor *visit, void *context)
{
    for (size_t i = 0; i < pools_count(); i++) {
        struct pool *pool = pools_at(i);
        const mm_core *core = &pool->core;
        lock_acquire(&pool->lock);
        for (mm_span span = mm_core_next(core, (mm_span){0}); span.size;
             span = mm_core_next(core, span)) {
            if (mm_core_hole_at(core, span.at).size)
                visit_hole(pool, span, visit, context);
            else
                visit(describe_block(pool_payload(pool, span.at)), context);
        }
        lock_release(&pool->lock);
    }
    for (struct mapping at = mapping_after(NULL); at.size; at = mapping_after(at.start))
        visit((struct piece){PIECE_LIVE, at.size, 0}, context);
}

static bool block_is_sound(const struct pool *pool, mm_span span)
{
    const void *payload = pool_payload(pool, span.at);
    size_t start = mm_core_bytes(&pool->core, span.at);
    size_t bytes = mm_core_bytes(&pool->core, span.size);
    size_t end_page = ((start + bytes - 1) >> pool->pages.shift) + 1;
    if (BLOCK_HEADER + block_size(payload) != bytes ||
        bitmap_first(pool->pages.idle, start >> pool->pages.shift, end_page, true) < end_page)
        return false;
    if (block_is(payload, BLOCK_SLAB))
        return slab_is_sound(pool, (const struct slab *)block_header(payload));
    /* One read, because the owner may be going from one state to the other. */
    uintptr_t state = peek(block_header(payload)->stamp) - block_key(payload);
    return state == BLOCK_LIVE || state == BLOCK_FREED;
}

static bool pool_is_sound(const struct pool *pool)
{
    const mm_core *core = &pool->core;
    if (!mm_core_validate(core))
        return false;
    size_t used_bytes = 0;
    size_t cell_bytes = 0;
    for (mm_span span = mm_core_next(core, (mm_span){0}); span.size;
         span = mm_core_next(core, span)) {
        if (mm_core_hole_at(core, span.at).size)
            continue;
        if (!block_is_sound(pool, span))
            return false;
        struct piece piece = describe_block(pool_payload(pool, span.at));
        used_bytes += piece.size;
        cell_bytes += piece.used;
    }
    return used_bytes == pool->used_bytes && cell_bytes == pool->cell_bytes;
}

bool survey_validate(void)
{
    bool sound = true;
    for (size_t i = 0; i < pools_count() && sound; i++) {
        lock_acquire(&pools_at(i)->lock);
        sound = pool_is_sound(pools_at(i));
        lock_release(&pools_at(i)->lock);
    }
    return sound;
}
