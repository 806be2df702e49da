/* How much a cache may hold, and emptying it from outside. */
#include "heap/cache.h"

#include "heap/budget.h"
#include "pages/settings.h"
#include "pool/pools.h"

#include <string.h>

#define MOST_IN_SMALL_BIN (32 * KIB)
#define MOST_IN_LARGER_BIN MIB
/* A cache asks for room in steps of this, and has the first for nothing. */
#define GRANT_STEP (32 * KIB)

enum { LOW_MEMORY_SLOTS = 8 };

_Static_assert(offsetof(struct cache, bin_states) <= PAGE_BYTES, "cache_retire keeps one page");

static size_t most_slots(unsigned size_class)
{
    uint32_t bytes = size_class < FIRST_ALIGNED_CLASS ? MOST_IN_SMALL_BIN : MOST_IN_LARGER_BIN;
    return min_size(BATCH_MAX, bytes / class_sizes[size_class]);
}

size_t cache_bytes_needed(void)
{
    size_t slots = 0;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++)
        slots += most_slots(size_class);
    return round_up(sizeof(struct cache) + slots * sizeof(heap_slot), os_page_size());
}

static heap_slot *bottom_of(const struct cache *cache, unsigned size_class)
{
    return (heap_slot *)cache->slots + load_acquire(cache->bin_states[size_class].bottom);
}

/* Makes a bin open and empty, with no room. */
static void place_bin(struct cache *cache, unsigned size_class, size_t bottom)
{
    struct bin *bin = &cache->bins[size_class];
    store_relaxed(bin->top, cache->slots + bottom);
    store_relaxed(bin->full, cache->slots + bottom);
    store_relaxed(bin->empty, cache->slots + bottom);
    if (cache->bin_states[size_class].bottom != bottom)
        store_release(cache->bin_states[size_class].bottom, (uint16_t)bottom);
}

void cache_init(struct cache *cache)
{
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        place_bin(cache, size_class, 0);
        if (is_cell_class(size_class))
            cache->bins[size_class].divisor = cell_divisor(size_class);
    }
    cache->mark = heap_secret;
}

size_t cache_capacity(const struct cache *cache, unsigned size_class)
{
    return load_relaxed(cache->bin_states[size_class].capacity_bytes) / class_sizes[size_class];
}

/* The top passes the bottom for a moment when a pop fails. */
static heap_slot *top_of(const struct cache *cache, unsigned size_class, heap_slot *bottom)
{
    heap_slot *top = load_acquire(cache->bins[size_class].top);
    return top < bottom ? top : bottom;
}

static heap_slot *end_of_unstolen(const struct cache *cache, unsigned size_class)
{
    return bottom_of(cache, size_class) - load_acquire(cache->bin_states[size_class].stolen);
}

size_t cache_count(const struct cache *cache, unsigned size_class)
{
    heap_slot *end = end_of_unstolen(cache, size_class);
    return (size_t)(end - top_of(cache, size_class, end));
}

static void set_capacity_bytes(struct cache *cache, unsigned size_class, size_t capacity_bytes)
{
    struct bin_state *bin_state = &cache->bin_states[size_class];
    cache->capacity_bytes += capacity_bytes - bin_state->capacity_bytes;
    store_relaxed(bin_state->capacity_bytes, (uint32_t)capacity_bytes);
    if (cache->state == CACHE_ENABLED)
        store_relaxed(cache->bins[size_class].full,
                      bottom_of(cache, size_class) - cache_capacity(cache, size_class));
}

static void return_unused_grant(struct cache *cache)
{
    size_t unused = sub_or_zero(cache->granted, round_down(cache->capacity_bytes, GRANT_STEP));
    budget_release(unused);
    cache->granted -= unused;
}

void cache_grow_bin(struct cache *cache, unsigned size_class, size_t bytes)
{
    struct bin_state *bin_state = &cache->bin_states[size_class];
    if (unlikely(!bin_state->bottom)) {
        bin_state->most_slots = (uint8_t)most_slots(size_class);
        cache->slots_given += bin_state->most_slots;
        place_bin(cache, size_class, cache->slots_given);
    }
    size_t slots = bin_state->most_slots;
    if (page_settings.low_memory)
        slots = size_class < FIRST_ALIGNED_CLASS ? LOW_MEMORY_SLOTS : 0;
    bytes =
        min_size(bytes, sub_or_zero(slots * class_sizes[size_class], bin_state->capacity_bytes));
    if (!bytes)
        return;
    size_t lacking =
        sub_or_zero(round_down(cache->capacity_bytes + bytes, GRANT_STEP), cache->granted);
    if (lacking && !page_settings.low_memory) {
        if (!budget_reserve(lacking))
            return;
        cache->granted += lacking;
    }
    set_capacity_bytes(cache, size_class, bin_state->capacity_bytes + bytes);
}

void cache_halve_bin(struct cache *cache, unsigned size_class)
{
    set_capacity_bytes(cache, size_class, cache->bin_states[size_class].capacity_bytes / 2);
}

/* Other threads may be searching the slots, for a count or for a cell that was freed twice. What
 * they see of a move is only a guide, but ThreadSanitizer cannot know that. */
void slots_move(heap_slot *to, const heap_slot *from, size_t count)
{
#ifdef __SANITIZE_THREAD__
    while (count--)
        store_relaxed(to[count], load_relaxed(from[count]));
#else
    memmove(to, from, count * sizeof *to);
#endif
}

static void drop_oldest(struct cache *cache, unsigned size_class, size_t count)
{
    heap_slot *end = bottom_of(cache, size_class) - count;
    heap_slot *top = top_of(cache, size_class, end);
    slots_move(top + count, top, (size_t)(end - top));
    store_release(cache->bins[size_class].top, top + count);
}

void cache_enable(struct cache *cache)
{
    store_relaxed(cache->state, CACHE_ENABLED);
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        drop_oldest(cache, size_class, cache->bin_states[size_class].stolen);
        store_release(cache->bin_states[size_class].stolen, 0);
        store_relaxed(cache->bins[size_class].empty, bottom_of(cache, size_class));
        cache_halve_bin(cache, size_class);
    }
    return_unused_grant(cache);
}

static void copy_out(const heap_slot *from, size_t count, struct batch *batch)
{
    slots_move(batch->slots, from, count);
    batch->count = count;
}

void cache_shed(struct cache *cache, unsigned size_class, size_t keep, struct batch *batch)
{
    size_t count = sub_or_zero(cache_count(cache, size_class), keep);
    copy_out(bottom_of(cache, size_class) - count, count, batch);
    if (count)
        drop_oldest(cache, size_class, count);
}

void cache_stock(struct cache *cache, unsigned size_class, const heap_slot *slots, size_t count)
{
    heap_slot *top = cache->bins[size_class].top - count;
    slots_move(top, slots, count);
    store_release(cache->bins[size_class].top, top);
}

bool cache_disable(struct cache *cache)
{
    if (load_relaxed(cache->state) == CACHE_ENABLED && lock_try(&cache->lock, RANK_CACHE)) {
        for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
            store_relaxed(cache->bins[size_class].empty, NULL);
            store_relaxed(cache->bins[size_class].full, (heap_slot *)UINTPTR_MAX);
        }
        store_relaxed(cache->state, CACHE_DISABLED);
        lock_release(&cache->lock);
    }
    return load_relaxed(cache->state) != CACHE_EMPTIED;
}

/* Takes the lock only if the cache is still closed. */
static bool lock_closed(struct cache *cache)
{
    if (load_relaxed(cache->state) != CACHE_DISABLED || !lock_try(&cache->lock, RANK_CACHE))
        return false;
    if (cache->state == CACHE_DISABLED)
        return true;
    lock_release(&cache->lock);
    return false;
}

/* One bin at a time, so that an owner who wakes does not wait for the pools. */
void cache_empty(struct cache *cache)
{
    struct batch batch;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        if (!cache_count(cache, size_class))
            continue;
        if (!lock_closed(cache))
            return;
        size_t count = cache_count(cache, size_class);
        struct bin_state *bin_state = &cache->bin_states[size_class];
        copy_out(end_of_unstolen(cache, size_class) - count, count, &batch);
        store_relaxed(bin_state->stolen, (uint8_t)(bin_state->stolen + count));
        lock_release(&cache->lock);
        pools_give(size_class, &batch);
    }
    if (!lock_closed(cache))
        return;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++)
        set_capacity_bytes(cache, size_class, 0);
    return_unused_grant(cache);
    store_relaxed(cache->state, CACHE_EMPTIED);
    lock_release(&cache->lock);
}

void cache_retire(struct cache *cache)
{
    lock_acquire(&cache->lock, RANK_CACHE);
    while (cache->state != CACHE_EMPTIED) { /* these give up while maintenance has the lock */
        lock_release(&cache->lock);
        cache_disable(cache);
        cache_empty(cache);
        lock_acquire(&cache->lock, RANK_CACHE);
    }
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        store_relaxed(cache->bins[size_class].top, cache->slots);
        store_relaxed(cache->bin_states[size_class].bottom, 0);
        store_relaxed(cache->bin_states[size_class].stolen, 0);
    }
    cache->slots_given = 0;
    lock_release(&cache->lock);
    os_discard((char *)cache + os_page_size(), cache_bytes_needed() - os_page_size());
}

bool slots_hold(const heap_slot *from, const heap_slot *to, const void *cell)
{
    for (; from < to; from++)
        if (load_relaxed(*from) == (heap_slot)cell)
            return true;
    return false;
}

void slots_add_holding(const heap_slot *from, const heap_slot *to, unsigned size_class,
                       struct holding *holding)
{
    holding->count += (size_t)(to - from);
    if (is_cell_class(size_class))
        holding->bytes += (size_t)(to - from) * class_sizes[size_class];
    else
        for (; from < to; from++)
            holding->bytes += slot_size(load_relaxed(*from));
}

bool cache_holds_cell(const struct cache *cache, unsigned size_class, const void *cell)
{
    heap_slot *end = end_of_unstolen(cache, size_class);
    return slots_hold(top_of(cache, size_class, end), end, cell);
}

void cache_add_holding(const struct cache *cache, struct holding *holding)
{
    /* Also if it has been emptied: an owner that was held up may have added to it since. */
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        heap_slot *end = end_of_unstolen(cache, size_class);
        slots_add_holding(top_of(cache, size_class, end), end, size_class, holding);
    }
}
