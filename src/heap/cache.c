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
    return (heap_slot *)cache->slots + cache->bin_states[size_class].bottom;
}

/* Makes a bin enabled and empty, with no capacity. */
static void place_bin(struct cache *cache, unsigned size_class, heap_slot *bottom)
{
    struct bin *bin = &cache->bins[size_class];
    store_relaxed(bin->top, bottom);
    store_relaxed(bin->full, bottom);
    store_relaxed(bin->empty, bottom);
}

void cache_init(struct cache *cache)
{
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        place_bin(cache, size_class, cache->slots);
        if (is_cell_class(size_class))
            cache->bins[size_class].divisor = cell_divisor(size_class);
    }
    cache->mark = free_cell_mark;
}

size_t cache_capacity(const struct cache *cache, unsigned size_class)
{
    return cache->bin_states[size_class].capacity_bytes / class_sizes[size_class];
}

/* A pop that fails has moved the top one slot too far, until it puts it back. */
struct slot_list cache_list(const struct cache *cache, unsigned size_class)
{
    ASSERT(L2, lock_is_mine(&cache->lock));
    const heap_slot *end = bottom_of(cache, size_class) - cache->bin_states[size_class].stolen;
    const heap_slot *top = load_acquire(cache->bins[size_class].top);
    return (struct slot_list){top < end ? top : end, end};
}

size_t cache_count(const struct cache *cache, unsigned size_class)
{
    struct slot_list list = cache_list(cache, size_class);
    return (size_t)(list.end - list.first);
}

static void set_capacity(struct cache *cache, unsigned size_class, size_t bytes)
{
    struct bin_state *state = &cache->bin_states[size_class];
    cache->capacity_bytes += bytes - state->capacity_bytes;
    state->capacity_bytes = (uint32_t)bytes;
    ASSERT(C1, cache_capacity(cache, size_class) <= state->most_slots);
    if (cache->state == CACHE_ENABLED)
        store_relaxed(cache->bins[size_class].full,
                      bottom_of(cache, size_class) - cache_capacity(cache, size_class));
}

static void release_unused_budget(struct cache *cache)
{
    size_t unused = sub_or_zero(cache->granted, round_down(cache->capacity_bytes, GRANT_STEP));
    budget_release(unused);
    cache->granted -= unused;
}

void cache_grow_bin(struct cache *cache, unsigned size_class, size_t bytes)
{
    struct bin_state *state = &cache->bin_states[size_class];
    if (unlikely(!state->bottom)) {
        state->most_slots = (uint8_t)most_slots(size_class);
        cache->slots_given += state->most_slots;
        state->bottom = (uint16_t)cache->slots_given;
        place_bin(cache, size_class, bottom_of(cache, size_class));
    }
    size_t slots = state->most_slots;
    if (page_settings.low_memory)
        slots = size_class < FIRST_ALIGNED_CLASS ? LOW_MEMORY_SLOTS : 0;
    bytes = min_size(bytes, sub_or_zero(slots * class_sizes[size_class], state->capacity_bytes));
    if (!bytes)
        return;
    size_t lacking =
        sub_or_zero(round_down(cache->capacity_bytes + bytes, GRANT_STEP), cache->granted);
    if (lacking && !page_settings.low_memory) {
        if (!budget_reserve(lacking))
            return;
        cache->granted += lacking;
    }
    set_capacity(cache, size_class, state->capacity_bytes + bytes);
}

static void copy_to_batch(const heap_slot *slots, size_t count, struct batch *batch)
{
    memcpy(batch->slots, slots, count * sizeof *slots);
    batch->count = count;
}

/* Keeps this many of the newest blocks, and moves them to the bottom. */
static void keep_newest(struct cache *cache, unsigned size_class, size_t count)
{
    heap_slot *top = bottom_of(cache, size_class) - count;
    memmove(top, cache->bins[size_class].top, count * sizeof *top);
    store_relaxed(cache->bins[size_class].top, top);
}

void cache_shed(struct cache *cache, unsigned size_class, size_t keep, struct batch *batch)
{
    size_t count = sub_or_zero(cache_count(cache, size_class), keep);
    copy_to_batch(bottom_of(cache, size_class) - count, count, batch);
    if (count)
        keep_newest(cache, size_class, keep);
}

void cache_stock(struct cache *cache, unsigned size_class, const heap_slot *slots, size_t count)
{
    ASSERT(C5, lock_is_mine(&cache->lock) && cache->state == CACHE_ENABLED);
    ASSERT(C1, cache_count(cache, size_class) + count <= cache->bin_states[size_class].most_slots);
    heap_slot *top = cache->bins[size_class].top - count;
    memcpy(top, slots, count * sizeof *top);
    store_relaxed(cache->bins[size_class].top, top);
}

/* Drops the stolen slots, and divides each bin's capacity by 2^shift. */
static OUT_OF_LINE void enable(struct cache *cache, unsigned shift)
{
    store_relaxed(cache->state, CACHE_ENABLED);
    struct batch batch;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        struct bin_state *state = &cache->bin_states[size_class];
        keep_newest(cache, size_class, cache_count(cache, size_class));
        state->stolen = 0;
        store_relaxed(cache->bins[size_class].empty, bottom_of(cache, size_class));
        set_capacity(cache, size_class, (size_t)state->capacity_bytes >> shift);
        cache_shed(cache, size_class, cache_capacity(cache, size_class), &batch);
        pools_give(size_class, &batch);
    }
    release_unused_budget(cache);
}

void cache_lock_as_owner(struct cache *cache)
{
    lock_acquire(&cache->lock, RANK_CACHE);
    if (unlikely(cache->state != CACHE_ENABLED))
        enable(cache, 1);
}

void cache_unlock(struct cache *cache)
{
    lock_release(&cache->lock);
}

static void disable(struct cache *cache, enum cache_state state)
{
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        store_relaxed(cache->bins[size_class].empty, NULL);
        store_relaxed(cache->bins[size_class].full, (heap_slot *)UINTPTR_MAX);
    }
    store_relaxed(cache->state, state);
    cache->disabled_at = clock_now();
}

void cache_retire(struct cache *cache)
{
    lock_acquire(&cache->lock, RANK_CACHE);
    enable(cache, 32);
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        place_bin(cache, size_class, cache->slots);
        cache->bin_states[size_class] = (struct bin_state){0};
    }
    cache->slots_given = 0;
    disable(cache, CACHE_EMPTIED);
    os_discard((char *)cache + os_page_size(), cache_bytes_needed() - os_page_size());
    cache_unlock(cache);
}

bool cache_disable(struct cache *cache)
{
    if (load_relaxed(cache->state) == CACHE_ENABLED && lock_try(&cache->lock, RANK_CACHE)) {
        if (cache->state == CACHE_ENABLED)
            disable(cache, CACHE_DISABLED);
        cache_unlock(cache);
    }
    return load_relaxed(cache->state) != CACHE_EMPTIED;
}

bool cache_is_still(const struct cache *cache)
{
    return cache->state != CACHE_ENABLED && cache->disabled_at &&
           clock_now() >= cache->disabled_at + STORE_DELAY;
}

/* Takes the lock only if the blocks may be taken. */
static bool lock_to_empty(struct cache *cache, bool is_own)
{
    if (load_relaxed(cache->state) != CACHE_DISABLED || !lock_try(&cache->lock, RANK_CACHE))
        return false;
    if (cache->state == CACHE_DISABLED && !cache->disabled_at)
        cache->disabled_at = clock_now();
    if (cache->state == CACHE_DISABLED && (is_own || cache_is_still(cache)))
        return true;
    cache_unlock(cache);
    return false;
}

void cache_empty(struct cache *cache, bool is_own)
{
    if (!lock_to_empty(cache, is_own))
        return;
    struct batch batch;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        struct bin_state *state = &cache->bin_states[size_class];
        struct slot_list list = cache_list(cache, size_class);
        if (list.first == list.end && !state->capacity_bytes)
            continue;
        copy_to_batch(list.first, (size_t)(list.end - list.first), &batch);
        state->stolen = (uint8_t)(state->stolen + batch.count);
        set_capacity(cache, size_class, 0);
        pools_give(size_class, &batch);
        /* An owner that has woken up waits for one bin, and not for all. */
        if (lock_has_sleepers(&cache->lock)) {
            cache_unlock(cache);
            return;
        }
    }
    release_unused_budget(cache);
    store_relaxed(cache->state, CACHE_EMPTIED);
    cache_unlock(cache);
}

bool slots_hold(struct slot_list list, const void *cell)
{
    for (const heap_slot *slot = list.first; slot < list.end; slot++)
        if (load_relaxed(*slot) == (heap_slot)cell)
            return true;
    return false;
}

void slots_add_holding(struct slot_list list, unsigned size_class, struct holding *holding)
{
    size_t count = (size_t)(list.end - list.first);
    holding->count += count;
    if (is_cell_class(size_class))
        holding->bytes += count * class_sizes[size_class];
    else
        for (const heap_slot *slot = list.first; slot < list.end; slot++)
            holding->bytes += slot_size(load_relaxed(*slot));
}

/* An emptied cache counts too: an owner that was stalled may have finished a push since. */
void cache_add_holding(struct cache *cache, struct holding *holding)
{
    lock_acquire(&cache->lock, RANK_CACHE);
    for (unsigned size_class = 1; size_class < CLASSES; size_class++)
        slots_add_holding(cache_list(cache, size_class), size_class, holding);
    cache_unlock(cache);
}

#ifdef MEMMGR_ASSERTIONS
void cache_check(const struct cache *cache)
{
    size_t capacity_bytes = 0;
    size_t slots = 0;
    for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
        const struct bin_state *state = &cache->bin_states[size_class];
        const heap_slot *bottom = bottom_of(cache, size_class);
        const heap_slot *top = load_relaxed(cache->bins[size_class].top);
        ASSERT(C1, top >= bottom - state->most_slots && top <= bottom + 1);
        ASSERT(C1, load_relaxed(cache->bins[size_class].full) >= bottom - state->most_slots);
        ASSERT(C1, state->stolen <= state->most_slots && state->bottom <= cache->slots_given);
        capacity_bytes += state->capacity_bytes;
        slots += state->most_slots;
    }
    ASSERT(C1, slots == cache->slots_given);
    ASSERT(C4, capacity_bytes == cache->capacity_bytes);
    ASSERT(C4, capacity_bytes < cache->granted + GRANT_STEP || page_settings.low_memory);
}
#endif
