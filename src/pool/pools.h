/* The set of pools. All threads share the first, because what one frees another can then use. More
 * are made only when threads really wait for each other, or when a pool cannot grow. A pool is
 * never destroyed. */
#ifndef MEMMGR_POOLS_H
#define MEMMGR_POOLS_H

#include "pool/growth.h"

enum { MAX_POOLS = MAX_SPACES };

static inline size_t pools_count(void)
{
    return space_count();
}

static inline struct pool *pools_at(size_t number)
{
    return (struct pool *)((char *)space_at(number) - offsetof(struct pool, space));
}

/* The pool that contains an address, or NULL. Reads nothing near the address. */
struct pool *pools_find(const void *pointer);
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
