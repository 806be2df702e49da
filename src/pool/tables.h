/* The tables that describe a pool: its pages, its slabs, and the core's edges and index.
 *
 * They begin side by side in one mapping, behind the pool's record, so that a short program pays
 * for no more. When the pool outgrows them, at 4 MiB, they move once, to their room: addresses that
 * are left free but not reserved. There they lie far apart, and each grows in place as the pool
 * does. So nothing is ever copied in proportion to the heap. */
#ifndef MEMMGR_TABLES_H
#define MEMMGR_TABLES_H

#include "pool/pool.h"

/* The tables need less than half of it. */
#define TABLE_ROOM_BYTES (GIB - 2 * HUGE_PAGE)

/* Maps a pool's record and first tables, and gives it those for a core that is yet to be formatted.
 * `room` is NULL for a pool that is not to outgrow them. Returns NULL on failure. */
struct pool *tables_create(size_t size, char *room);

/* Maps the entries for a longer pool. Needs the growth lock, and not the pool's. */
enum map_result tables_extend(struct pool *pool, size_t size);

/* The entries for a part of the pool are faulted in before a block first starts or ends there, so
 * that it does not happen under the lock. A part with no slab does without theirs, which are nearly
 * 1% of it. These need the pool's lock, and concern the two ends of a span. */

static inline bool part_is_prepared(const struct pool *pool, enum table_use use, size_t part)
{
    return bitmap_get(pool->prepared, part * TABLE_USES + use);
}

static inline bool tables_are_ready(const struct pool *pool, enum table_use use, mm_span span)
{
    return part_is_prepared(pool, use, span.at / PART_UNITS) &&
           part_is_prepared(pool, use, (mm_span_end(span) - 1) / PART_UNITS);
}

/* Drops the lock in between. */
void tables_prepare(struct pool *pool, enum table_use use, mm_span span);

#endif
