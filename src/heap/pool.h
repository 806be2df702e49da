/* A pool is one run of mapped memory, managed by the core under one lock.
 *
 * It reserves no address space. It starts small, far from other mappings, and grows by mapping the
 * addresses that follow it, so it stays one range in which any two neighbours can merge. A pool
 * that meets another mapping, or reaches POOL_MAX, is full, and its threads move to another. */
#ifndef MEMMGR_POOL_H
#define MEMMGR_POOL_H

#include "core/core.h"
#include "heap/block.h"
#include "heap/pages.h"
#include "os/lock.h"

#define POOL_MAX (15 * GIB) /* what 4-byte tags can describe, less a margin */
#define POOL_TAG_BYTES sizeof(uint32_t)

enum { SLAB_SHIFT = 14 };
#define SLAB_BYTES ((size_t)1 << SLAB_SHIFT)

/* What free needs to know about one SLAB_BYTES of a pool: see slab.h. All zero if it is no slab. */
typedef struct {
    _Alignas(uint32_t) uint16_t size_class;
    uint16_t cell_bound;
} slab_entry;

struct slab_list {
    struct slab *first, *last;
    bool drawn_on;
    uint16_t bytes_before_slabs; /* see slabs_are_worthwhile */
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): readers get their own cache line */
struct pool {
    /* Read without the lock. When the pool outgrows its slab table, the old one is zeroed and stays
     * mapped, so a reader with a stale pointer is only sent to a slower path. */
    char *base;
    size_t size;
    slab_entry *slab_table;
    bool full;
    unsigned threads; /* that have it as their home; pools.c keeps this */

    _Alignas(CACHE_LINE) struct lock lock;
    mm_core core;
    struct pages pages;
    size_t used_bytes; /* in blocks, headers included */
    size_t peak_used_bytes, peak_at_last_trim;
    size_t high_water;          /* no block has ever ended above this */
    size_t capacity;            /* the size that the tables can describe */
    size_t blocks, block_bytes; /* payloads given out, slabs apart */
    size_t cells, cell_bytes;   /* given out by slabs */
    struct slab_list open_slabs[SMALL_CLASSES];
};

struct request {
    size_t size, alignment;
    bool zero;
};

/* Sets up a zeroed pool over memory that is mapped and aligned to SLAB_BYTES. */
bool pool_init(struct pool *pool, void *base, size_t size);

/* These take the lock themselves. */

/* Returns a live block's payload, or NULL. */
void *pool_allocate(struct pool *pool, struct request request);
void pool_free(struct pool *pool, void *payload);
/* Grows or shrinks a live block where it stands. */
bool pool_resize(struct pool *pool, void *payload, size_t size);

/* These need the lock held. */

void pool_free_locked(struct pool *pool, void *payload);
/* A block of SLAB_BYTES, header included, that starts at a multiple of that. NULL on failure. */
void *pool_take_slab(struct pool *pool);
void pool_give_slab(struct pool *pool, void *slab);
/* Unmaps the free end of the pool, for when addresses or locked memory are short. */
void pool_shrink(struct pool *pool);

static inline bool pool_contains(const struct pool *pool, const void *pointer)
{
    return (uintptr_t)pointer - (uintptr_t)pool->base < observe(pool->size);
}

static inline void *pool_payload(const struct pool *pool, mm_units at)
{
    return mm_core_address(&pool->core, at) + BLOCK_HEADER;
}

static ALWAYS_INLINE slab_entry slab_entry_read(const slab_entry *table, size_t offset)
{
    slab_entry entry;
    __atomic_load(&table[offset >> SLAB_SHIFT], &entry, __ATOMIC_RELAXED);
    return entry;
}

/* For a pointer that the pool contains. */
static inline slab_entry pool_slab_entry(const struct pool *pool, const void *pointer)
{
    return slab_entry_read(observe(pool->slab_table), (size_t)((const char *)pointer - pool->base));
}

#endif
