/* The set of pools. More than one is made only when threads wait for each other, or when a pool
 * cannot grow. A pool is never destroyed. */
#ifndef MEMMGR_POOLS_H
#define MEMMGR_POOLS_H

#include "pool/growth.h"
#include "pool/tables.h"

enum { MAX_POOLS = MAX_SPACES };

static inline size_t pools_count(void)
{
    return space_count();
}

static inline struct pool *pools_at(size_t number)
{
    return (struct pool *)((char *)space_at(number) - offsetof(struct pool, space));
}

/* A zone is a pool's addresses and then its table area, with a gap after each. Zones lie one below
 * the other, so an address says which pool to ask. A pool that could get no zone lies anywhere. */
#define ZONE_BYTES (SPACE_MAX + TABLE_AREA_BYTES + 2 * HUGE_PAGE)

_Static_assert(!(ZONE_BYTES & (ZONE_BYTES - 1)), "an offset is the low bits of a difference");

extern struct zones {
    _Alignas(CACHE_LINE) uintptr_t top;
    struct pool *pools[MAX_POOLS];
} zones;

/* Zones are numbered from the top down. The number may be far above MAX_POOLS. */
static ALWAYS_INLINE size_t zone_number(uintptr_t from_top)
{
    return ~from_top / ZONE_BYTES;
}

/* Each of these returns the pool that contains an address, or NULL, and reads nothing near the
 * address. The first misses a pool that has no zone, and also gives the address's offset. */

static ALWAYS_INLINE struct pool *pools_find_in_zone(const void *pointer, size_t *offset)
{
    uintptr_t from_top = (uintptr_t)pointer - load_relaxed(zones.top);
    if (unlikely(zone_number(from_top) >= MAX_POOLS))
        return NULL;
    struct pool *pool = load_acquire(zones.pools[zone_number(from_top)]);
    *offset = from_top % ZONE_BYTES;
    return likely(pool && *offset < load_acquire(pool->space.size)) ? pool : NULL;
}

struct pool *pools_search(const void *pointer);

static ALWAYS_INLINE struct pool *pools_find(const void *pointer)
{
    struct pool *pool = pools_find_in_zone(pointer, &(size_t){0});
    return likely(pool) ? pool : pools_search(pointer);
}

/* Was this address part of a pool before the pool shrank? */
bool pools_once_held(const void *pointer);

/* Makes pool number `count`, unless another thread just has, and returns it. NULL on failure. */
struct pool *pools_add(size_t count, size_t least_bytes);
/* The first pool, made if need be. */
struct pool *pools_first(void);

/* Gives free blocks of one class back to the pools that they came from. It may reorder the slots.
 */
void pools_give_slots(unsigned size_class, heap_slot *slots, size_t count);

static inline void pools_give(unsigned size_class, struct batch *batch)
{
    if (batch->count)
        pools_give_slots(size_class, batch->slots, batch->count);
    batch->count = 0;
}

void pools_lock_all(void);
void pools_unlock_all(void);

#endif
