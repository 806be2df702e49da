/* Each pool has a depot: a shelf for each class, where the caches leave batches for each other. It
 * is how a consumer's blocks get back to the producer, and how a cycle that is too large for a bin
 * stays out of the core. No thread ever waits for a shelf: if it is taken, the pool serves. */
#ifndef MEMMGR_DEPOT_H
#define MEMMGR_DEPOT_H

#include "heap/cache.h"
#include "text/control_block.h"

/* Empties the batch if the shelf has room for it. */
void depot_put(const struct pool *pool, unsigned size_class, struct batch *batch,
               const struct cache *giver);
/* Fills an empty batch with up to `wanted` blocks. */
void depot_take(const struct pool *pool, unsigned size_class, struct batch *batch, size_t wanted,
                const struct cache *taker);

/* Halves a shelf's credit, or takes all of it, and gives what no longer fits back to the pools.
 * True if it has credit left. */
bool depot_decay(const struct pool *pool, unsigned size_class, bool to_nothing);

/* As for a cache. */
bool depots_hold_cell(unsigned size_class, const void *cell);
void depots_add_holding(struct holding *holding);
void depots_describe(struct control_block_map *map);

#endif
