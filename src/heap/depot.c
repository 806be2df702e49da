#include "heap/depot.h"

#include "heap/room.h"
#include "pool/pools.h"

#define MOST_IN_SMALL_CELLS (256 * KIB)

enum { SHELF_SLOTS = 4096 };

struct shelf {
    _Alignas(CACHE_LINE) struct lock lock;
    uint32_t count;
    uint32_t credit; /* the bytes that it may hold */
    uint32_t refused;
    const struct cache *last_refused;
    heap_slot *slots; /* a stack that grows downwards from here */
};

struct depot {
    struct shelf shelves[CLASSES];
};

LARGE_TABLE static struct depot *depots[MAX_POOLS];

static size_t most_slots(unsigned size_class)
{
    size_t bytes = size_class < FIRST_ALIGNED_CLASS ? MOST_IN_SMALL_CELLS : 16 * MIB;
    return min_size(SHELF_SLOTS, bytes / class_sizes[size_class]);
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
        depot->shelves[size_class].slots = slots += most_slots(size_class);
    struct depot *other = NULL;
    if (__atomic_compare_exchange_n(&depots[pool->number], &other, depot, false, __ATOMIC_ACQ_REL,
                                    __ATOMIC_ACQUIRE))
        return depot;
    os_unmap(depot, bytes);
    return other;
}

static struct shelf *shelf_of(size_t pool_number, unsigned size_class)
{
    struct depot *depot = load_acquire(depots[pool_number]);
    return depot ? &depot->shelves[size_class] : NULL;
}

static size_t capacity_of(const struct shelf *shelf, unsigned size_class)
{
    return shelf->credit / class_sizes[size_class];
}

void depot_put(const struct pool *pool, unsigned size_class, struct batch *batch,
               const struct cache *giver)
{
    struct shelf *shelf = shelf_of(pool->number, size_class);
    /* A light load does not get as far as large batches, and so maps no depot. */
    if (!shelf && batch->count * class_sizes[size_class] >= 4 * KIB &&
        batch->count >= BATCH_MAX / 16 && create_depot(pool))
        shelf = shelf_of(pool->number, size_class);
    if (!shelf || !lock_try(&shelf->lock))
        return;
    if (shelf->count + batch->count <= capacity_of(shelf, size_class)) {
        slots_move(shelf->slots - shelf->count - batch->count, batch->slots, batch->count);
        store_release(shelf->count, (uint32_t)(shelf->count + batch->count));
        batch->count = 0;
    } else {
        store_relaxed(shelf->refused,
                      (uint32_t)min_size(shelf->refused + batch->count, SHELF_SLOTS));
        shelf->last_refused = giver;
    }
    lock_release(&shelf->lock);
}

static void take_newest(struct shelf *shelf, struct batch *batch, size_t count)
{
    slots_move(batch->slots, shelf->slots - shelf->count, count);
    batch->count = count;
    store_release(shelf->count, (uint32_t)(shelf->count - count));
}

/* A shelf gains room for each block that a cache has to fetch from the pool, after the shelf had
 * turned one away. Small cells that one thread frees and makes again are better off in their slabs,
 * which hand them out in address order. */
static void count_misses(struct shelf *shelf, unsigned size_class, size_t misses,
                         const struct cache *taker)
{
    misses = min_size(misses, shelf->refused);
    store_relaxed(shelf->refused, (uint32_t)(shelf->refused - misses));
    if (size_class < FIRST_ALIGNED_CLASS && taker == shelf->last_refused)
        return;
    size_t size = class_sizes[size_class];
    size_t bytes = min_size(misses * min_size(size, room_per_miss(size)),
                            most_slots(size_class) * size - shelf->credit);
    if (bytes && room_grant(bytes))
        store_relaxed(shelf->credit, (uint32_t)(shelf->credit + bytes));
}

void depot_take(const struct pool *pool, unsigned size_class, struct batch *batch, size_t wanted,
                const struct cache *taker)
{
    struct shelf *shelf = shelf_of(pool->number, size_class);
    if (!shelf || !(load_relaxed(shelf->count) || load_relaxed(shelf->refused)) ||
        !lock_try(&shelf->lock))
        return;
    if (shelf->count)
        take_newest(shelf, batch, min_size(wanted, shelf->count));
    else
        count_misses(shelf, size_class, wanted, taker);
    lock_release(&shelf->lock);
}

bool depot_decay(const struct pool *pool, unsigned size_class, bool to_nothing)
{
    struct shelf *shelf = shelf_of(pool->number, size_class);
    if (!shelf || !(load_relaxed(shelf->credit) || load_relaxed(shelf->count)))
        return false;
    struct batch batch;
    for (bool is_first = true; lock_try(&shelf->lock); is_first = false) {
        if (is_first) {
            size_t kept =
                to_nothing || shelf->credit < class_sizes[size_class] ? 0 : shelf->credit / 2;
            room_return(shelf->credit - kept);
            store_relaxed(shelf->credit, (uint32_t)kept);
        }
        take_newest(shelf, &batch,
                    min_size(sub_or_zero(shelf->count, capacity_of(shelf, size_class)), BATCH_MAX));
        lock_release(&shelf->lock);
        if (!batch.count)
            break;
        pools_give(size_class, &batch);
    }
    return load_relaxed(shelf->credit) || load_relaxed(shelf->count);
}

bool depots_hold_cell(unsigned size_class, const void *cell)
{
    for (size_t number = 0; number < pools_count(); number++) {
        const struct shelf *shelf = shelf_of(number, size_class);
        if (shelf && slots_hold(shelf->slots - load_acquire(shelf->count), shelf->slots, cell))
            return true;
    }
    return false;
}

void depots_add_holding(struct holding *holding)
{
    for (size_t number = 0; number < pools_count(); number++) {
        for (unsigned size_class = 1; size_class < CLASSES; size_class++) {
            const struct shelf *shelf = shelf_of(number, size_class);
            if (shelf)
                slots_add_holding(shelf->slots - load_acquire(shelf->count), shelf->slots,
                                  size_class, holding);
        }
    }
}

void depots_describe(struct beacon_map *map)
{
    map->depots_at = (uintptr_t)depots;
    map->shelf_bytes = sizeof(struct shelf);
    map->shelf_count = offsetof(struct shelf, count);
    map->shelf_slots = offsetof(struct shelf, slots);
}
