/* What happens when a cache runs empty or full. */
#include "heap/cache.h"

#include "heap/misuse.h"
#include "heap/pools.h"
#include "os/clock.h"

#include <string.h>

#define OUTBOX_MAX_BYTES (256 * KIB)
/* Medium blocks cached by one thread, and by all of them together. */
#define MEDIUM_BUDGET_LEAST (128 * KIB)
#define MEDIUM_BUDGET_CALM (256 * KIB)
#define MEDIUM_BUDGET_BRISK (2 * MIB)
#define MEDIUM_BUDGET_SHARED (8 * MIB)

_Static_assert(BIN_MAX_CELLS <= OUTBOX_SLOTS, "deliver takes either");

enum { BIN_MIN_CELLS = 8, FLUSHES_BEFORE_SHRINKING = 4, STRANGERS_BEFORE_ADOPTING = 64 };
enum { ROUNDINGS = 32 };
/* At this rate, misses take about a fiftieth of a thread's time. */
enum { BRISK_MISSES = 2048, BRISK_MS = 20 };

size_t caches_in_use;

static size_t bin_max_cells(unsigned size_class)
{
    return min_size(BIN_MAX_CELLS, BIN_MAX_BYTES / small_size(size_class));
}

static size_t bin_capacity(const struct bin *bin)
{
    return (size_t)(bin->empty - bin->full);
}

size_t cache_bytes_needed(void)
{
    size_t slots = 0;
    for (unsigned size_class = 1; size_class < SMALL_CLASSES; size_class++)
        slots += bin_max_cells(size_class);
    return sizeof(struct cache) + slots * sizeof(void *);
}

void cache_init(struct cache *cache)
{
    void **slots = cache->slots;
    for (unsigned size_class = 1; size_class < SMALL_CLASSES; size_class++) {
        slots += bin_max_cells(size_class);
        cache->bins[size_class] =
            (struct bin){slots, slots - BIN_MIN_CELLS, slots, slab_layout(size_class)};
    }
    cache->mark = heap_secret;
}

static void look_at_home(struct cache *cache)
{
    const struct pool *home = cache->home;
    cache->base = (uintptr_t)home->base;
    cache->size = observe(home->size);
    cache->slab_table = observe(home->slab_table);
}

void cache_move(struct cache *cache, struct pool *home)
{
    cache_flush(cache);
    memset(cache->habits, 0, sizeof cache->habits);
    cache->home = home;
    cache->size = 0;
    if (home)
        look_at_home(cache);
}

/* Upwards, and slot by slot, since other threads may be reading. */
static void move_slots(void **to, void *const *from, size_t count)
{
    while (count--)
        poke(to[count], from[count]);
}

/* A bin that is being drawn on doubles. Under a limit bins stay small, since one thread cannot make
 * another give up what it has cached. */
static void enlarge_bin(struct bin *bin, unsigned size_class)
{
    if (!heap_settings.limit)
        bin->full = bin->empty - min_size(2 * bin_capacity(bin), bin_max_cells(size_class));
}

void *cache_refill(struct cache *cache, size_t size)
{
    unsigned size_class = small_class(size);
    struct bin *bin = &cache->bins[size_class];
    size_t wanted = bin_capacity(bin) / 2;
    lock_acquire(&cache->home->lock);
    size_t count = slabs_take(cache->home, size_class, bin->empty - wanted, wanted);
    if (count < wanted)
        move_slots(bin->empty - count, bin->empty - wanted, count);
    publish(bin->top, bin->empty - count);
    lock_release(&cache->home->lock);

    enlarge_bin(bin, size_class);
    cache->habits[size_class].flushes_in_a_row = 0;
    cache->habits[size_class].allocates = true;
    look_at_home(cache);
    return cache_take_small(cache, size);
}

/* Moves one pool's share of some cells and blocks into it. Their slots are cleared under that
 * pool's lock, so that cache_holds_cell never sees a cell that has been used again. */
static void deliver_to(struct pool *pool, void **slots, size_t slot_count)
{
    void *cells[OUTBOX_SLOTS];
    size_t count = 0;
    lock_acquire(&pool->lock);
    for (void **slot = slots; slot < slots + slot_count; slot++) {
        void *item = *slot;
        if (!pool_contains(pool, item))
            continue;
        poke(*slot, NULL);
        if (pool_slab_entry(pool, item).size_class)
            cells[count++] = item;
        else
            pool_free_locked(pool, item);
    }
    void *already_free = slabs_give(pool, cells, count).already_free;
    lock_release(&pool->lock);
    if (unlikely(already_free))
        misuse_abort(MISUSE_DOUBLE_FREE, "free", already_free);
}

static OUT_OF_LINE void deliver(void **slots, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (slots[i])
            deliver_to(pools_find(slots[i]), slots + i, count - i);
}

/* Gives all but the `keep` newest cells back to their slabs. Returns how many slabs that met. */
static size_t flush_bin(struct cache *cache, unsigned size_class, size_t keep)
{
    struct bin *bin = &cache->bins[size_class];
    size_t count = (size_t)(bin->empty - bin->top);
    if (cache->habits[size_class].has_adopted) {
        deliver(bin->top, count);
        publish(bin->top, bin->empty);
        cache->habits[size_class].has_adopted = false;
        return count;
    }
    lock_acquire(&cache->home->lock);
    struct give_result result = slabs_give(cache->home, bin->top + keep, count - keep);
    move_slots(bin->empty - keep, bin->top, keep);
    publish(bin->top, bin->empty - keep);
    lock_release(&cache->home->lock);
    if (unlikely(result.already_free))
        misuse_abort(MISUSE_DOUBLE_FREE, "free", result.already_free);
    return result.slabs_met;
}

static void make_room_in_bin(struct cache *cache, unsigned size_class)
{
    struct bin *bin = &cache->bins[size_class];
    size_t capacity = bin_capacity(bin);
    uint8_t *flushes = &cache->habits[size_class].flushes_in_a_row;
    if (*flushes < FLUSHES_BEFORE_SHRINKING) {
        ++*flushes;
        flush_bin(cache, size_class, capacity / 2);
        return;
    }
    /* The program is tearing something down. If it frees in no order, each cell left in the bin may
     * be all that keeps a slab from going back. */
    if (flush_bin(cache, size_class, 0) > capacity / 2)
        bin->full = bin->empty - max_size(capacity / 2, BIN_MIN_CELLS);
    else
        enlarge_bin(bin, size_class);
}

static void flush_outbox(struct cache *cache)
{
    deliver(cache->outbox, cache->outbox_count);
    poke(cache->outbox_count, 0);
    poke(cache->outbox_bytes, 0);
}

static void send_home(struct cache *cache, void *item, size_t size)
{
    poke(cache->outbox[cache->outbox_count], item);
    poke(cache->outbox_count, cache->outbox_count + 1);
    poke(cache->outbox_bytes, cache->outbox_bytes + size);
    if (cache->outbox_count == OUTBOX_SLOTS || cache->outbox_bytes > OUTBOX_MAX_BYTES ||
        heap_settings.limit)
        flush_outbox(cache);
}

/* A thread that keeps both freeing other threads' cells and allocating that size is one of a group
 * that shares its data anyway. It may as well use those cells again. */
static bool adopt(struct cache *cache, unsigned size_class, void *cell)
{
    struct habit *habit = &cache->habits[size_class];
    if (habit->strangers < STRANGERS_BEFORE_ADOPTING) {
        habit->strangers += habit->allocates;
        return false;
    }
    if (cache->bins[size_class].top == cache->bins[size_class].full)
        return false;
    habit->has_adopted = true; /* before the push, since a fork may come between the two */
    return cache_push_cell(cache, size_class, cell);
}

void cache_put_cell(struct cache *cache, struct pool *pool, unsigned size_class, void *cell)
{
    if (pool == cache->home) {
        look_at_home(cache);
        while (!cache_push_cell(cache, size_class, cell))
            make_room_in_bin(cache, size_class);
    } else if (!adopt(cache, size_class, cell)) {
        *(cell_mark *)cell = cache->mark;
        send_home(cache, cell, small_size(size_class));
    }
}

bool cache_put_stranger(struct cache *cache, void *pointer)
{
    prefetch_to_write(pointer);
    struct pool *pool = cache->home ? pools_find(pointer) : NULL;
    if (!pool)
        return false;
    slab_entry entry = pool_slab_entry(pool, pointer);
    if (!is_unmarked_cell(cache, entry, pointer))
        return false;
    cache_put_cell(cache, pool, entry.size_class, pointer);
    return true;
}

static void count_miss(struct turnover *turnover)
{
    turnover->misses += turnover->had_no_room;
    turnover->had_no_room = false;
    if (turnover->misses < BRISK_MISSES)
        return;
    uint64_t now = clock_roughly() / MILLISECOND;
    turnover->is_brisk |= now - turnover->counted_since <= BRISK_MS;
    turnover->counted_since = now;
    turnover->misses = 0;
}

static size_t medium_budget(const struct cache *cache)
{
    if (heap_settings.limit)
        return 0;
    size_t share = MEDIUM_BUDGET_SHARED >> floor_log2(peek(caches_in_use) | 1);
    return min_size(max_size(share, MEDIUM_BUDGET_LEAST),
                    cache->turnover.is_brisk ? MEDIUM_BUDGET_BRISK : MEDIUM_BUDGET_CALM);
}

void *cache_refill_medium(struct cache *cache, struct request request)
{
    count_miss(&cache->turnover);
    struct medium_bin *bin = &cache->medium[medium_class(request.size)];
    if (bin->count) { /* its newest block does not suit */
        bin->roundings_left = ROUNDINGS;
        pool_free(cache->home, medium_pop(cache, bin));
    }
    if (bin->roundings_left) {
        bin->roundings_left--;
        request.size = medium_class_top(request.size);
    }
    void *block = pool_allocate(cache->home, request);
    look_at_home(cache);
    return block;
}

void cache_put_block(struct cache *cache, struct pool *pool, void *block)
{
    if (pool != cache->home) {
        send_home(cache, block, block_size(block));
        return;
    }
    cache->medium_budget = medium_budget(cache);
    if (!cache_push_medium(cache, block)) {
        cache->turnover.had_no_room = true;
        pool_free(pool, block);
    }
}

void cache_flush(struct cache *cache)
{
    flush_outbox(cache);
    for (unsigned size_class = 1; size_class < SMALL_CLASSES; size_class++)
        if (cache->bins[size_class].top != cache->bins[size_class].empty)
            flush_bin(cache, size_class, 0);
    for (struct medium_bin *bin = cache->medium; bin < cache->medium + MEDIUM_CLASSES; bin++)
        while (bin->count)
            pool_free(cache->home, medium_pop(cache, bin));
    poke(cache->medium_bytes, 0); /* a fork may have caught the owner between its two counts */
}

bool cache_holds_cell(const struct cache *cache, unsigned size_class, const void *cell)
{
    const struct bin *bin = &cache->bins[size_class];
    for (void *const *slot = observe(bin->top); slot < bin->empty; slot++)
        if (peek(*slot) == cell)
            return true;
    for (size_t i = 0; i < peek(cache->outbox_count); i++)
        if (peek(cache->outbox[i]) == cell)
            return true;
    return false;
}

struct holding cache_holding(const struct cache *cache)
{
    struct holding held = {peek(cache->outbox_count),
                           peek(cache->outbox_bytes) + peek(cache->medium_bytes)};
    for (unsigned size_class = 1; size_class < SMALL_CLASSES; size_class++) {
        size_t cells = (size_t)(cache->bins[size_class].empty - peek(cache->bins[size_class].top));
        held.count += cells;
        held.bytes += cells * small_size(size_class);
    }
    for (unsigned size_class = 0; size_class < MEDIUM_CLASSES; size_class++)
        held.count += peek(cache->medium[size_class].count);
    return held;
}
