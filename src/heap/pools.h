/* The set of pools. Each thread has a home pool that it allocates from; while there are few threads
 * each has its own, so they share neither a lock nor cache lines. A pool is never destroyed. */
#ifndef MEMMGR_POOLS_H
#define MEMMGR_POOLS_H

#include "heap/pool.h"

size_t pools_count(void);
struct pool *pools_at(size_t number);
/* The pool that contains an address, or NULL. Reads nothing near the address. */
struct pool *pools_find(const void *pointer);
/* Was this address part of a pool before the pool shrank? */
bool pools_once_held(const void *pointer);

/* Chooses a home for a thread: a pool that is not full, new if need be. NULL if there is none. */
struct pool *pools_join(void);
void pools_leave(struct pool *home);

void pools_lock_all(void);
void pools_unlock_all(void);

#endif
