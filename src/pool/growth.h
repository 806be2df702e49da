/* A pool's range: making it, and changing its size. Call all of these without the pool's lock. */
#ifndef MEMMGR_GROWTH_H
#define MEMMGR_GROWTH_H

#include "pool/pool.h"

/* Makes a pool of memory that is mapped and aligned to SLAB_BYTES. NULL on failure.
 * A page on either side is mapped too and never used: on glibc, a program that reads a little
 * outside its block does not crash. For `table_area`, see tables.h. */
struct pool *pool_create(void *base, size_t size, char *table_area);

/* Makes the hole at the end at least this large. New addresses refuse huge pages, unless they are
 * for one huge block block: nothing is known of that, so the system's setting decides. */
bool pool_grow(struct pool *pool, size_t hole_bytes, bool for_huge_block);

/* Unmaps the free end, so that the program's own mappings can have the addresses: all of it, or
 * else only if it is long, and as far as it holds nothing but a surplus. */
void pool_shrink(struct pool *pool, bool all_of_it);

#endif
