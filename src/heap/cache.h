/* A thread's cache of freed memory, and the fast path of malloc and free.
 *
 * Only its thread changes a cache, with no lock and no atomic instruction. Other threads may read
 * one, to count what it holds or to see whether it holds a pointer.
 *
 * What a thread frees of pools other than its home waits in the outbox, and goes back in a batch.
 * Using it again here would make threads share cache lines, so that is done only where they plainly
 * share them already. */
#ifndef MEMMGR_CACHE_H
#define MEMMGR_CACHE_H

#include "heap/slab.h"

#include <pthread.h>

enum {
    BIN_MAX_CELLS = 128,
    BIN_MAX_BYTES = 32 << 10,
    MEDIUM_DEPTH = 15,
    MEDIUM_BIN_BYTES = 192 << 10,
    OUTBOX_SLOTS = 128,
};

/* A stack of free cells of one class, which grows downwards: full <= top <= empty. */
struct bin {
    void **top, **full, **empty;
    struct cell_layout layout;
};

/* What the slow paths have learnt of how the thread uses a class. */
struct habit {
    uint8_t flushes_in_a_row;
    uint8_t strangers; /* cells of other pools that it has freed */
    bool allocates;
    bool has_adopted; /* the bin may hold cells of other pools */
};

struct medium_bin {
    uint32_t count;
    /* Not 0 while the class is asked for mixed sizes: so many more new blocks are rounded up to its
     * top, to suit them all. */
    uint32_t roundings_left;
    void *blocks[MEDIUM_DEPTH];
};

/* Whether a larger cache of medium blocks would pay: how fast the thread frees blocks that there is
 * no room for, and then allocates ones that it lacks. */
struct turnover {
    uint64_t counted_since;
    uint32_t misses;
    bool had_no_room, is_brisk;
};

struct cache {
    struct bin bins[SMALL_CLASSES];
    /* The home pool as the fast path sees it. If out of date, it only costs a slow call. */
    uintptr_t base;
    size_t size;
    const slab_entry *slab_table;
    uintptr_t mark; /* a copy of the secret */

    struct pool *home;
    struct habit habits[SMALL_CLASSES];
    size_t medium_bytes, medium_budget;
    struct turnover turnover;
    size_t outbox_count, outbox_bytes;
    void *outbox[OUTBOX_SLOTS];
    struct medium_bin medium[MEDIUM_CLASSES];

    /* These belong to threads.c. */
    struct cache *next, *next_spare;
    pthread_mutex_t alive;
    unsigned forks_before;
    bool in_use;

    size_t observer[16]; /* room for the layer above; it stays from one thread to the next */

    void *slots[]; /* the bins' stacks */
};

/* Returns NULL if the slow path is needed. */
static ALWAYS_INLINE void *cache_take_small(struct cache *cache, size_t size)
{
    if (unlikely(size > SMALL_MAX))
        return NULL;
    struct bin *bin = &cache->bins[small_class(size)];
    void **top = bin->top;
    if (unlikely(top == bin->empty))
        return NULL;
    cell_mark *cell = *top;
    poke(bin->top, top + 1);
    *cell = 0;
    return cell;
}

/* Is this the start of a cell, and surely not of a free one? */
static ALWAYS_INLINE bool is_unmarked_cell(const struct cache *cache, slab_entry entry,
                                           const void *pointer)
{
    return likely(is_known_cell(cache->bins[entry.size_class].layout, entry, pointer)) &&
           likely(*(const cell_mark *)pointer != cache->mark);
}

/* The class of such a cell of the home pool; 0 for any other pointer. */
static ALWAYS_INLINE unsigned cache_vet_cell(const struct cache *cache, const void *pointer)
{
    size_t offset = (uintptr_t)pointer - cache->base;
    if (unlikely(offset >= cache->size))
        return 0;
    slab_entry entry = slab_entry_read(cache->slab_table, offset);
    if (!is_unmarked_cell(cache, entry, pointer))
        return 0;
    if (!entry.size_class) /* its bound would be 0; saying so spares the callers a test */
        __builtin_unreachable();
    return entry.size_class;
}

/* Returns false if the bin is full. */
static ALWAYS_INLINE bool cache_push_cell(struct cache *cache, unsigned size_class, void *cell)
{
    struct bin *bin = &cache->bins[size_class];
    void **top = bin->top;
    if (unlikely(top == bin->full))
        return false;
    *(cell_mark *)cell = cache->mark;
    poke(top[-1], cell);
    publish(bin->top, top - 1);
    return true;
}

/* Takes any pointer. Returns false, with no change, if the slow path is needed. */
static ALWAYS_INLINE bool cache_put_small(struct cache *cache, void *pointer)
{
    unsigned size_class = cache_vet_cell(cache, pointer);
    return size_class && cache_push_cell(cache, size_class, pointer);
}

static ALWAYS_INLINE void *medium_pop(struct cache *cache, struct medium_bin *bin)
{
    void *block = bin->blocks[bin->count - 1];
    poke(bin->count, bin->count - 1);
    poke(cache->medium_bytes, cache->medium_bytes - block_size(block));
    return block;
}

static ALWAYS_INLINE bool block_suits(const void *block, size_t size, size_t alignment)
{
    return block_size(block) >= size &&
           (alignment == HEAP_ALIGNMENT || !((uintptr_t)block & (alignment - 1)));
}

/* Takes any size. Returns NULL if the slow path is needed. */
static ALWAYS_INLINE void *cache_take_medium(struct cache *cache, size_t size, size_t alignment)
{
    if (!is_medium(size))
        return NULL;
    struct medium_bin *bin = &cache->medium[medium_class(size)];
    /* Where sizes are mixed, the next class evens out this one's runs of bad luck. */
    bin += !bin->count && bin->roundings_left && bin + 1 < cache->medium + MEDIUM_CLASSES;
    if (!bin->count || !block_suits(bin->blocks[bin->count - 1], size, alignment))
        return NULL;
    void *block = medium_pop(cache, bin);
    block_stamp(block, BLOCK_LIVE);
    return block;
}

/* A cell whose size is a multiple of an alignment has that alignment. */
static inline size_t aligned_cell_size(size_t size, size_t alignment)
{
    return round_up(max_size(size, 1), alignment);
}

/* Takes any size, and any power of two from HEAP_ALIGNMENT. NULL if the slow path is needed. */
static ALWAYS_INLINE void *cache_take_aligned(struct cache *cache, size_t size, size_t alignment)
{
    return size <= SMALL_MAX ? cache_take_small(cache, aligned_cell_size(size, alignment))
                             : cache_take_medium(cache, size, alignment);
}

/* Takes a medium block of the home pool. Returns false if there is no room. */
static ALWAYS_INLINE bool cache_push_medium(struct cache *cache, void *block)
{
    size_t size = block_size(block);
    struct medium_bin *bin = &cache->medium[medium_class(size)];
    if (bin->count == MEDIUM_DEPTH || bin->count * size > MEDIUM_BIN_BYTES ||
        cache->medium_bytes + size > cache->medium_budget)
        return false;
    block_stamp(block, BLOCK_FREED);
    bin->blocks[bin->count] = block;
    publish(bin->count, bin->count + 1);
    poke(cache->medium_bytes, cache->medium_bytes + size);
    return true;
}

/* Takes any pointer. Returns false, with no change, if the slow path is needed. */
static ALWAYS_INLINE bool cache_put_medium(struct cache *cache, void *pointer)
{
    size_t offset = (uintptr_t)pointer - cache->base;
    return offset < cache->size && offset && offset % HEAP_ALIGNMENT == 0 &&
           pool_contains(cache->home, pointer) &&
           !pool_slab_entry(cache->home, pointer).size_class && is_medium(block_size(pointer)) &&
           block_is(pointer, BLOCK_LIVE) && cache_push_medium(cache, pointer);
}

/* threads.c keeps this count. */
extern size_t caches_in_use;

size_t cache_bytes_needed(void);
/* Sets up a cache in zeroed memory. It has no home yet. */
void cache_init(struct cache *cache);
/* Empties the cache and gives it another home, or none. */
void cache_move(struct cache *cache, struct pool *home);
/* Gives everything back to its pool. */
void cache_flush(struct cache *cache);

/* Refills an empty bin and takes from it. NULL if the home pool has no memory. */
void *cache_refill(struct cache *cache, size_t size);
/* The same for a medium size. */
void *cache_refill_medium(struct cache *cache, struct request request);
/* Takes any pointer, and frees it if it is a live cell of any pool. */
bool cache_put_stranger(struct cache *cache, void *pointer);
/* These take a vetted cell or a medium block stamped as freed, of any pool. */
void cache_put_cell(struct cache *cache, struct pool *pool, unsigned size_class, void *cell);
void cache_put_block(struct cache *cache, struct pool *pool, void *block);

/* For any thread. The answer is exact while the lock of the cell's pool is held. */
bool cache_holds_cell(const struct cache *cache, unsigned size_class, const void *cell);

struct holding {
    size_t count, bytes;
};
struct holding cache_holding(const struct cache *cache);

#endif
