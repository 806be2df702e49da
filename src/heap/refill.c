#include "heap/refill.h"

#include "heap/budget.h"
#include "heap/depot.h"
#include "heap/home.h"
#include "pages/zeros.h"
#include "pool/pools.h"
#include "pool/slab.h"
#include "pool/tagged.h"

#include <string.h>

/* A bin that is only ever filled, or only drawn on, needs no more than a good batch. */
#define ONE_WAY_CAPACITY_BYTES (64 * KIB)

enum {
    /* Four cells of any size fill whole cache lines, so two threads' new cells share none. */
    CELLS_TOGETHER = 4,
    /* When a cached block does not suit a request, this many new ones of its class are made with
     * the class's full size and largest alignment, to suit them all. */
    ROUND_UPS = 64,
    ONE_WAY_VISITS = 32,
};

static void grow_bin(struct cache *cache, unsigned size_class, bool is_refill)
{
    struct bin_state *bin_state = &cache->bin_states[size_class];
    int streak = is_refill ? bin_state->streak : -bin_state->streak;
    streak = streak < 0 ? 1 : streak + (streak < ONE_WAY_VISITS);
    bin_state->streak = (int8_t)(is_refill ? streak : -streak);
    if (streak < ONE_WAY_VISITS || bin_state->capacity_bytes < ONE_WAY_CAPACITY_BYTES)
        cache_grow_bin(cache, size_class, capacity_per_miss(class_sizes[size_class]));
}

/* Grows the bin, and stocks it from the depot if it is empty. Returns how many blocks a refill
 * should bring, counting the one that is asked for. */
static size_t begin_refill(struct cache *cache, unsigned size_class)
{
    grow_bin(cache, size_class, true);
    bool is_one_way = cache->bin_states[size_class].streak >= WHOLE_BIN_VISITS;
    size_t wanted = max_size(cache_capacity(cache, size_class) >> !is_one_way, 1);
    if (class_sizes[size_class] % CACHE_LINE)
        wanted = max_size(round_down(wanted, CELLS_TOGETHER), CELLS_TOGETHER);
    if (!cache_count(cache, size_class)) {
        struct batch batch;
        depot_take(cache->home, size_class, &batch, wanted, cache);
        cache_stock(cache, size_class, batch.slots, batch.count);
    }
    return wanted;
}

static void *take_cell(struct cache *cache, unsigned size_class, struct request request)
{
    if (!cache_count(cache, size_class) && !slabs_are_worthwhile(cache->home, size_class))
        return tagged_take(cache->home, request, NULL, 0);
    void *cell;
    do { /* a cell that has lost its mark is dropped */
        size_t wanted = begin_refill(cache, size_class);
        if (!cache_count(cache, size_class)) {
            struct batch batch;
            batch.count = 0;
            slabs_take(cache->home, size_class, &batch, wanted);
            if (!batch.count)
                return NULL;
            cache_stock(cache, size_class, batch.slots, batch.count);
        }
    } while (unlikely(!(cell = cache_take_cell(cache, size_class))));
    return request.zero ? memset(cell, 0, request.size) : cell;
}

static void *cut_blocks(struct cache *cache, unsigned size_class, struct request request,
                        size_t wanted)
{
    struct bin_state *bin_state = &cache->bin_states[size_class];
    size_t bytes = tagged_bytes(request.size, request.alignment);
    if (bin_state->round_ups_left) {
        bytes = class_sizes[size_class];
        request.alignment = bin_state->alignment =
            (uint16_t)max_size(bin_state->alignment, request.alignment);
        bin_state->round_ups_left = (uint8_t)sub_or_zero(bin_state->round_ups_left, wanted);
    } else {
        bin_state->alignment = 0;
        if (bytes != bin_state->last_bytes)
            wanted = 1;
    }
    bin_state->last_bytes = (uint32_t)bytes;
    if (cache_capacity(cache, size_class))
        request.size = bytes - BLOCK_HEADER;
    struct batch spares;
    spares.count = 0;
    void *block =
        tagged_take(cache->home, request, &spares, cache_count(cache, size_class) ? 0 : wanted - 1);
    cache_stock(cache, size_class, spares.slots, spares.count);
    return block;
}

static void *take_block(struct cache *cache, unsigned size_class, struct request request)
{
    size_t wanted = begin_refill(cache, size_class);
    heap_slot item = bin_pop(&cache->bins[size_class], 0, 1);
    if (!item)
        return cut_blocks(cache, size_class, request, wanted);
    void *block = slot_block(item);
    if (slot_size(item) >= request.size && (uintptr_t)block % request.alignment == 0) {
        block_set_state(block, slot_size(item), BLOCK_LIVE);
        return request.zero ? zeros_clear(block, request.size, false) : block;
    }
    cache->bin_states[size_class].round_ups_left = ROUND_UPS;
    pools_give_slots(size_class, &item, 1);
    return cut_blocks(cache, size_class, request, wanted);
}

void *refill_and_take(struct cache *cache, unsigned size_class, struct request request)
{
    /* The thread has been idle, so the contention that moved it is probably over. */
    if (unlikely(load_relaxed(cache->state) == CACHE_EMPTIED))
        home_set(cache, pools_at(0));
    cache_lock_as_owner(cache);
    void *block = is_cell_class(size_class) ? take_cell(cache, size_class, request)
                                            : take_block(cache, size_class, request);
    cache_unlock(cache);
    return block;
}

size_t flush_and_put(struct cache *cache, unsigned size_class, heap_slot item)
{
    struct batch batch;
    batch.count = 0;
    cache_lock_as_owner(cache);
    grow_bin(cache, size_class, false);
    size_t capacity = cache_capacity(cache, size_class);
    bool is_one_way = cache->bin_states[size_class].streak <= -WHOLE_BIN_VISITS;
    if (cache_count(cache, size_class) >= capacity)
        cache_shed(cache, size_class, is_one_way ? 0 : capacity / 2, &batch);
    if (capacity || batch.count == BATCH_MAX)
        cache_stock(cache, size_class, &item, 1);
    else
        batch.slots[batch.count++] = item;

    struct pool *pool = batch.count ? pools_find(slot_block(batch.slots[0])) : NULL;
    if (pool)
        depot_put(pool, size_class, &batch, cache);
    size_t bytes = batch.count * class_sizes[size_class];
    pools_give(size_class, &batch);
    cache_unlock(cache);
    return bytes;
}
