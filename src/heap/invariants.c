#include "heap/invariants.h"

#ifdef MEMMGR_ASSERTIONS

#include "heap/budget.h"
#include "heap/depot.h"
#include "heap/freeze.h"
#include "heap/maintenance.h"
#include "heap/survey.h"
#include "pool/pools.h"
#include "pool/slab.h"

/* The blocks that have been seen in caches and depots: a hash set with linear probing. */
struct census {
    void **seen;
    unsigned bits;
    size_t count;
    bool is_quiescent;
};

static void **place_of(const struct census *census, const void *block)
{
    size_t at = hash_word((uintptr_t)block, census->bits);
    while (census->seen[at] && census->seen[at] != block)
        at = (at + 1) % ((size_t)1 << census->bits);
    return &census->seen[at];
}

static void check_listed_block(const struct census *census, unsigned size_class, heap_slot item)
{
    void *block = slot_block(item);
    const struct pool *pool = pools_find(block);
    ASSERT(C2, pool);
    if (is_cell_class(size_class)) {
        ASSERT(C2, pool_page_class(pool, block) == size_class);
        ASSERT(C2, is_cell_start(cell_divisor(size_class), block));
        ASSERT(C2, !census->is_quiescent || *(const cell_mark *)block == free_cell_mark);
        ASSERT(C3, !slab_has_cell(pool, block));
    } else {
        ASSERT(C2, block_state(block) == BLOCK_FREED && block_size(block) == slot_size(item));
        ASSERT(C2, medium_class(BLOCK_HEADER + slot_size(item)) == size_class);
    }
    ASSERT(C3, !*place_of(census, block));
    *place_of(census, block) = block;
}

/* Before the set is mapped, this only counts. */
static void visit_list(struct census *census, unsigned size_class, struct slot_list list)
{
    for (const heap_slot *slot = list.first; slot < list.end; slot++, census->count++)
        if (census->seen)
            check_listed_block(census, size_class, load_relaxed(*slot));
}

static void visit_lists(struct census *census)
{
    for (const struct cache *cache = threads_first_cache(); cache; cache = cache->next) {
        bool is_exact = !census->seen || census->is_quiescent || cache_is_still(cache);
        for (unsigned size_class = 1; is_exact && size_class < CLASSES; size_class++)
            visit_list(census, size_class, cache_list(cache, size_class));
        /* A push that was stalled may add one, and a pop that fails may hide one for a moment. */
        census->count += 2;
    }
    for (size_t number = 0; number < pools_count(); number++)
        for (unsigned size_class = 1; size_class < CLASSES; size_class++)
            visit_list(census, size_class, depot_list(pools_at(number), size_class));
}

/* A cell of a page or more is left out: if it is live, the program may have protected it. */
static void check_no_cell_is_lost(const struct pool *pool, const struct census *census, char *start)
{
    size_t size = class_sizes[slab_at(pool, start)->size_class];
    for (char *cell = start; size < PAGE_BYTES && cell + size <= start + SLAB_BYTES; cell += size)
        if (!slab_has_cell(pool, cell) && *(const cell_mark *)cell == free_cell_mark)
            ASSERT(C3, *place_of(census, cell));
}

static void check_blocks(const struct pool *pool, const struct census *census)
{
    const mm_core *core = &pool->core;
    bool finds_lost = census->is_quiescent && census->seen;
    size_t blocks = 0;
    size_t block_bytes = 0;
    for (mm_span span = mm_core_next(core, (mm_span){0}); span.size;
         span = mm_core_next(core, span)) {
        void *payload = pool_payload(pool, span.at);
        if (mm_core_hole_at(core, span.at).size)
            continue;
        ASSERT(P1, to_bytes(mm_span_end(span)) <= pool->high_water);
        if (slab_at(pool, block_header(payload))) {
            if (finds_lost)
                check_no_cell_is_lost(pool, census, (char *)block_header(payload));
        } else if (block_state(payload) != BLOCK_RETIRED) {
            ASSERT(C3, !finds_lost || block_is_live(payload) || *place_of(census, payload));
            blocks++;
            block_bytes += block_size(payload);
        }
    }
    ASSERT(P1, blocks == pool->blocks && block_bytes == pool->block_bytes);
}

static void check_pool(const struct pool *pool, const struct census *census)
{
    space_check(&pool->space);
    slabs_check(pool, census->is_quiescent);
    ASSERT(P2, survey_pool_is_sound(pool));
    check_blocks(pool, census);
    for (size_t number = 0; number < huge_frame_count(&pool->space); number++)
        ASSERT(P3, !bitmap_get(pool->decommitted, number) ||
                       !pool->space.huge_frames[number].held_count);
}

static void check_totals(void)
{
    size_t reserved = 0;
    size_t excess_pages = 0;
    for (const struct cache *cache = threads_first_cache(); cache; cache = cache->next) {
        cache_check(cache);
        reserved += cache->granted;
    }
    for (size_t number = 0; number < pools_count(); number++) {
        reserved += depot_check(pools_at(number));
        excess_pages += pools_at(number)->space.excess;
    }
    ASSERT(B1, reserved == budget_reserved());
    ASSERT(G2, excess_pages * PAGE_BYTES == spaces_excess_bytes());
}

void heap_check(bool is_quiescent)
{
    if (!is_quiescent) {
        for (struct cache *cache = threads_first_cache(); cache; cache = cache->next)
            cache_disable(cache);
        maintenance_await_stores();
    }
    freeze_heap();
    check_totals();
    struct census census = {.is_quiescent = is_quiescent};
    visit_lists(&census);
    census.bits = floor_log2(census.count + 1) + 3;
    size_t bytes = round_up(sizeof(void *) << census.bits, os_page_size());
    if ((census.seen = os_map(bytes)))
        visit_lists(&census);
    for (size_t number = 0; number < pools_count(); number++)
        check_pool(pools_at(number), &census);
    thaw_heap();
    if (census.seen)
        os_unmap(census.seen, bytes);
}

#endif
