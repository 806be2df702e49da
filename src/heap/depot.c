#include "heap/depot.h"

#include "heap/budget.h"
#include "pool/pools.h"

#define MOST_IN_SMALL_CELLS (256 * KIB)

enum { DEPOT_BIN_SLOTS = 4096 };

struct depot_bin {
    _Alignas(CACHE_LINE) struct lock lock;
    uint32_t count;
    uint32_t capacity_bytes; /* the bytes that it may hold */
    uint32_t refused;
    const struct cache *last_refused;
    heap_slot *slots; /* a stack that grows downwards from here */
};

struct depot {
    struct depot_bin depot_bins[CLASSES];
};

LARGE_TABLE static struct depot *depots[MAX_POOLS];

static size_t most_slots(unsigned size_class)
{
    size_t bytes = size_class < FIRST_ALIGNED_CLASS ? MOST_IN_SMALL_CELLS : 16 * MIB;
    return min_size(DEPOT_BIN_SLOTS, bytes / class_sizes[size_class]);
}

static struct depot *create_depot(const struct pool *pool)
{
    size_t bytes = sizeof(struct depot);
    for (unsigned size_class = 1; size_class < CLASSES; size_class++)
        bytes += most_slots(size_class) * sizeof(heap_slot);
    bytes = round_up(bytes, os_page_size());
    struct depot *depot = os_map(bytes);
    if (!depot)
        return NULL;
    heap_slot *slots = (heap_slot *)(depot + 1);
    for (unsigned size_class = 1; size_class < CLASSES; size_class++)
        depot->depot_bins[size_class].slots = slots += most_slots(size_class);
    struct depot *other = NULL;
    if (__atomic_compare_exchange_n(&depots[pool->number], &other, depot, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return depot;
    os_unmap(depot, bytes);
    return other;
}

static struct depot_bin *depot_bin_of(size_t pool_number, unsigned size_class)
{
    struct depot *depot = load_acquire(depots[pool_number]);
    return depot ? &depot->depot_bins[size_class] : NULL;
}

static size_t capacity_of(const struct depot_bin *depot_bin, unsigned size_class)
{
    return depot_bin->capacity_bytes / class_sizes[size_class];
}

void depot_put(const struct pool *pool, unsigned size_class, struct batch *batch,
               const struct cache *giver)
{
    struct depot_bin *depot_bin = depot_bin_of(pool->number, size_class);
    /* A light load does not get as far as large batches, and so maps no depot. */
    if (!depot_bin && batch->count * class_sizes[size_class] >= 4 * KIB &&
        batch->count >= BATCH_MAX / 16 && create_depot(pool))
        depot_bin = depot_bin_of(pool->number, size_class);
    if (!depot_bin || !lock_try(&depot_bin->lock, RANK_CACHE))
        return;
    if (depot_bin->count + batch->count <= capacity_of(depot_bin, size_class)) {
        slots_move(depot_bin->slots - depot_bin->count - batch->count, batch->slots, batch->count);
        store_release(depot_bin->count, (uint32_t)(depot_bin->count + batch->count));
        batch->count = 0;
    } else {
        store_relaxed(depot_bin->refused,
                      (uint32_t)min_size(depot_bin->refused + batch->count, DEPOT_BIN_SLOTS));
        depot_bin->last_refused = giver;
    }
    lock_release(&depot_bin->lock);
}

static void take_newest(struct depot_bin *depot_bin, struct batch *batch, size_t count)
{
    slots_move(batch->slots, depot_bin->slots - depot_bin->count, count);
    batch->count = count;
    store_release(depot_bin->count, (uint32_t)(depot_bin->count - count));
}

/* A shelf gains room for each block that a cache has to fetch from the pool, after the shelf had
 * turned one away. Small cells that one thread frees and makes again are better off in their slabs,
 * which hand them out in address order. */
static void count_misses(struct depot_bin *depot_bin, unsigned size_class, size_t misses,
                         const struct cache *taker)
{
    misses = min_size(misses, depot_bin->refused);
    store_relaxed(depot_bin->refused, (uint32_t)(depot_bin->refused - misses));
    if (size_class < FIRST_ALIGNED_CLASS && taker == depot_bin->last_refused)
        return;
    size_t size = class_sizes[size_class];
    size_t bytes = min_size(misses * min_size(size, capacity_per_miss(size)),
                            most_slots(size_class) * size - depot_bin->capacity_bytes);
    if (bytes && budget_reserve(bytes))
        store_relaxed(depot_bin->capacity_bytes, (uint32_t)(depot_bin->capacity_bytes + bytes));
}

void depot_take(const struct pool *pool, unsigned size_class, struct batch *batch, size_t wanted,
                const struct cache *taker)
{
    struct depot_bin *depot_bin = depot_bin_of(pool->number, size_class);
    if (!depot_bin || !(load_relaxed(depot_bin->count) || load_relaxed(depot_bin->refused)) ||
        !lock_try(&depot_bin->lock, RANK_CACHE))
        return;
    if (depot_bin->count)
        take_newest(depot_bin, batch, min_size(wanted, depot_bin->count));
    else
        count_misses(depot_bin, size_class, wanted, taker);
    lock_release(&depot_bin->lock);
}

bool depot_decay(const struct pool *pool, unsigned size_class, bool to_nothing)
{
    struct depot_bin *depot_bin = depot_bin_of(pool->number, size_class);
    if (!depot_bin || !(load_relaxed(depot_bin->capacity_bytes) || load_relaxed(depot_bin->count)))
        return false;
    struct batch batch;
    for (bool is_first = true; lock_try(&depot_bin->lock, RANK_CACHE); is_first = false) {
        if (is_first) {
            size_t kept = to_nothing || depot_bin->capacity_bytes < class_sizes[size_class]
                              ? 0
                              : depot_bin->capacity_bytes / 2;
            budget_release(depot_bin->capacity_bytes - kept);
            store_relaxed(depot_bin->capacity_bytes, (uint32_t)kept);
        }
        take_newest(
            depot_bin, &batch,
            min_size(sub_or_zero(depot_bin->count, capacity_of(depot_bin, size_class)), BATCH_MAX));
        lock_release(&depot_bin->lock);
        if (!batch.count)
            break;
        pools_give(size_class, &batch);
    }
    return load_relaxed(depot_bin->capacity_bytes) || load_relaxed(depot_bin->count);
}

bool depots_hold_cell(unsigned size_class, const void *cell)
{
    for (size_t number = 0; number < pools_count(); number++) {
        const struct depot_bin *depot_bin = depot_bin_of(number, size_class);
        if (depot_bin &&
            slots_hold(depot_bin->slots - load_acquire(depot_bin->count), depot_bin->slots, cell))
            return true;
    }
    return false;
}

void depots_add_holding(struct holding *holding)
{
    for (size_t number = 0; number < pools_count(); number++) {
        for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
            const struct depot_bin *depot_bin = depot_bin_of(number, size_class);
            if (depot_bin)
                slots_add_holding(depot_bin->slots - load_acquire(depot_bin->count),
                                  depot_bin->slots, size_class, holding);
        }
    }
}

void depots_describe(struct control_block_map *map)
{
    map->depots_at = (uintptr_t)depots;
    map->depot_bin_bytes = sizeof(struct depot_bin);
    map->depot_bin_count = offsetof(struct depot_bin, count);
    map->depot_bin_slots = offsetof(struct depot_bin, slots);
}
