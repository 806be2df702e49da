#include "heap/pools.h"

#define FIRST_SIZE (256 * KIB)
#define ZONE_BYTES (16 * GIB)

enum {
    MAX_POOLS = 256,
    /* More pools than this would cost more in half-used slabs than they save in waiting. */
    POOLS_FOR_THREADS = 16,
    ZONE_TRIES = 4,
};

static struct lock lock;
static size_t count;
LARGE_TABLE static struct pool pools[MAX_POOLS];

/* Pools are placed in zones of address space, one below the other, down from here. */
static uintptr_t zones_top;
static size_t zones_tried;
static uint8_t pool_in_zone[MAX_POOLS];
static size_t stray_size; /* of the next pool that has to go where the kernel puts it */

size_t pools_count(void)
{
    return observe(count);
}

struct pool *pools_at(size_t number)
{
    return &pools[number];
}

struct pool *pools_find(const void *pointer)
{
    size_t known = pools_count();
    if (!known)
        return NULL;
    size_t guess =
        peek(pool_in_zone[(zones_top - 1 - (uintptr_t)pointer) / ZONE_BYTES % MAX_POOLS]);
    if (likely(guess < known && pool_contains(&pools[guess], pointer)))
        return &pools[guess];
    for (size_t i = 0; i < known; i++)
        if (pool_contains(&pools[i], pointer))
            return &pools[i];
    return NULL;
}

bool pools_once_held(const void *pointer)
{
    bool held = false;
    for (size_t i = 0; i < pools_count() && !held; i++) {
        lock_acquire(&pools[i].lock);
        held = (uintptr_t)pointer - (uintptr_t)pools[i].base < pools[i].high_water;
        lock_release(&pools[i].lock);
    }
    return held;
}

/* The kernel hands out addresses from where it put this library. A 64th of the address space away,
 * terabytes on most machines, a pool can expect to grow undisturbed. */
static void choose_zones(void)
{
    uintptr_t here = (uintptr_t)&zones_top;
    zones_top = round_down(here - here / 64 - os_random() % (here / 64), HUGE_PAGE);
    stray_size = 4 * FIRST_SIZE;
}

/* Where no zone can be had, a pool cannot expect to grow, so each starts larger than the last. */
static void *map_stray(size_t *size)
{
    for (*size = stray_size; *size >= FIRST_SIZE; *size /= 2) {
        void *base = os_map_aligned(*size, *size >= HUGE_PAGE ? HUGE_PAGE : SLAB_BYTES);
        if (base) {
            stray_size = min_size(*size * 2, 4 * GIB);
            return base;
        }
    }
    return NULL;
}

static void *map_pool(size_t *size)
{
    *size = FIRST_SIZE;
    for (unsigned try = 0; try < ZONE_TRIES && zones_top / ZONE_BYTES > zones_tried + 1; try++) {
        void *base = (void *)(zones_top - (zones_tried + 1) * ZONE_BYTES);
        enum map_result result = os_map_at(base, *size);
        if (result == MAP_NO_MEMORY)
            return NULL;
        poke(pool_in_zone[zones_tried++ % MAX_POOLS], (uint8_t)count);
        if (result == MAP_DONE)
            return base;
    }
    return map_stray(size);
}

static struct pool *create(void)
{
    if (count == MAX_POOLS)
        return NULL;
    if (!zones_top)
        choose_zones();
    size_t size;
    void *base = map_pool(&size);
    if (!base)
        return NULL;
    struct pool *pool = &pools[count];
    if (!pool_init(pool, base, size)) {
        os_unmap(base, size);
        return NULL;
    }
    if (thread_locks.holds_all) { /* as if it had been there when the fork began */
        lock_try(&pool->lock);
        thread_locks.held++;
    }
    publish(count, count + 1);
    return pool;
}

struct pool *pools_join(void)
{
    lock_acquire(&lock);
    struct pool *quietest = NULL;
    size_t usable = 0;
    for (size_t i = 0; i < count; i++) {
        if (peek(pools[i].full))
            continue;
        usable++;
        if (!quietest || pools[i].threads < quietest->threads)
            quietest = &pools[i];
    }
    size_t wanted = heap_settings.no_slabs ? 1 : POOLS_FOR_THREADS;
    struct pool *home = !quietest || (quietest->threads && usable < wanted) ? create() : NULL;
    if (!home)
        home = quietest;
    if (home)
        home->threads++;
    lock_release(&lock);
    return home;
}

void pools_leave(struct pool *home)
{
    lock_acquire(&lock);
    home->threads--;
    lock_release(&lock);
}

void pools_lock_all(void)
{
    lock_acquire(&lock);
    for (size_t i = 0; i < count; i++)
        lock_acquire(&pools[i].lock);
}

void pools_unlock_all(void)
{
    for (size_t i = 0; i < count; i++)
        lock_release(&pools[i].lock);
    lock_release(&lock);
}
