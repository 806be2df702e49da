/* A thread's cache: for each class a bin, which is a stack of free blocks from any pool.
 *
 * Its thread pushes and pops with no lock and no atomic instruction. Yet another thread can empty
 * the cache of one that sleeps, in two steps. First it closes the bins, by moving their limits so
 * that every push and pop fails. Later it takes what lies below each top. A pop moves the top
 * before it looks at the limit, so one that found the bin open has by then shown what it took. The
 * thief never writes a top. It notes how many it took, and the owner settles that, under the
 * cache's lock, when it next finds a bin closed. */
#ifndef MEMMGR_CACHE_H
#define MEMMGR_CACHE_H

#include "pool/pool.h"

/* The stack grows downwards. While it is open, `empty` is its bottom. */
struct bin {
    heap_slot *top, *full, *empty;
    struct cell_divisor divisor;
};

/* What the slow paths keep for a class. */
struct bin_state {
    uint32_t capacity_bytes; /* the bytes that the bin may hold */
    uint16_t bottom;         /* in `slots`; 0 until the bin first buys room */
    uint8_t most_slots, stolen;
    /* These belong to refill.c. */
    uint32_t last_bytes;
    uint16_t alignment;
    uint8_t round_ups_left;
    int8_t streak; /* of refills in a row, or of overflows if negative */
};

/* After this many visits of one kind in a row, a visit moves a whole bin instead of half. */
enum { WHOLE_BIN_VISITS = 4 };

enum cache_state { CACHE_ENABLED, CACHE_DISABLED, CACHE_EMPTIED };

/* For home.c: how much the thread has lately had to wait for its pool. */
struct crowding {
    uint32_t spins_seen, moves;
    uint64_t since;
};

/* For threads.c. */
struct ownership {
    struct cache *next_spare;
    const void *owner; /* NULL for a spare */
    unsigned forks_before;
};

/* It starts on a page, and all that has to outlast a thread lies in that page. */
struct cache {
    /* The home pool as the fast path sees it. If out of date, it only costs a slow call. */
    uintptr_t base;
    size_t size;
    const uint8_t *page_classes;
    uintptr_t mark; /* a copy of the secret */
    struct pool *home;

    struct lock lock;
    enum cache_state state;
    size_t capacity_bytes, granted; /* of all bins, and under the cap */
    size_t slots_given;             /* to bins, from the start of `slots` */

    struct cache *next;
    struct crowding crowding;
    struct ownership ownership;
    /* Room for the layer above. It stays from one thread to the next. */
    size_t observer[16];
    void *checker;

    _Alignas(sizeof(struct bin)) struct bin bins[CLASSES];
    struct bin_state bin_states[CLASSES];
    heap_slot slots[];
};

static ALWAYS_INLINE struct bin *bin_of(const struct cache *cache, unsigned size_class)
{
    char *moved = (char *)cache + size_class * sizeof(struct bin);
    __asm__("" : "+r"(moved)); /* or the compiler works the address out again for each field */
    return (struct bin *)(moved + offsetof(struct cache, bins));
}

/* Only the owner may use these. */

/* Takes the newest block if it has this size and alignment; pass 0 and 1 for any. 0 on failure. */
static ALWAYS_INLINE heap_slot bin_pop(struct bin *bin, size_t size, size_t alignment)
{
    heap_slot *top = bin->top;
    store_relaxed(bin->top, top + 1);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (likely((uintptr_t)top < (uintptr_t)load_relaxed(bin->empty))) {
        heap_slot item = *top;
        if (!item) /* saying so spares the callers a test */
            __builtin_unreachable();
        if (likely(slot_size(item) >= size && !(item & (alignment - 1))))
            return item;
    }
    store_relaxed(bin->top, top);
    return 0;
}

/* Follows a test of bin_has_room. */
/* NOLINTNEXTLINE(readability-non-const-parameter): the check does not see atomic stores */
static ALWAYS_INLINE void bin_push(struct bin *bin, heap_slot *top, heap_slot item)
{
    store_relaxed(top[-1], item);
    store_release(bin->top, top - 1);
}

static ALWAYS_INLINE bool bin_has_room(const struct bin *bin, const heap_slot *top)
{
    return likely((uintptr_t)top > (uintptr_t)load_relaxed(bin->full));
}

/* Two bins that share ride out more swings in the same memory, for a block up to one class too
 * large. Both must be fed by frees: a block that the program keeps should fit. */
static ALWAYS_INLINE bool may_borrow(const struct cache *cache, unsigned size_class)
{
    const struct bin_state *bin_state = &cache->bin_states[size_class];
    return size_class + 1 < CLASSES && bin_state[0].streak < WHOLE_BIN_VISITS &&
           bin_state[1].streak < WHOLE_BIN_VISITS;
}

/* These four fail, with NULL or false, if the slow path is needed. */

static ALWAYS_INLINE void *cache_take_cell(struct cache *cache, unsigned size_class)
{
    cell_mark *cell = (cell_mark *)bin_pop(bin_of(cache, size_class), 0, 1);
    if (unlikely(!cell || *cell != cache->mark))
        return NULL;
    *cell = 0;
    return cell;
}

static ALWAYS_INLINE void *cache_take_block(struct cache *cache, unsigned size_class, size_t size,
                                            size_t alignment)
{
    alignment = alignment > HEAP_ALIGNMENT ? alignment : 1;
    heap_slot item = bin_pop(bin_of(cache, size_class), size, alignment);
    if (unlikely(!item) && may_borrow(cache, size_class))
        item = bin_pop(bin_of(cache, size_class + 1), size, alignment);
    if (unlikely(!item))
        return NULL;
    block_set_state(slot_block(item), slot_size(item), BLOCK_LIVE);
    return slot_block(item);
}

static ALWAYS_INLINE bool cache_put_cell(struct cache *cache, unsigned size_class, void *cell)
{
    struct bin *bin = bin_of(cache, size_class);
    heap_slot *top = bin->top;
    uintptr_t mark = cache->mark;
    if (!bin_has_room(bin, top))
        return false;
    *(cell_mark *)cell = mark;
    bin_push(bin, top, (heap_slot)cell);
    return true;
}

static ALWAYS_INLINE bool cache_put_block(struct cache *cache, void *block, size_t size)
{
    struct bin *bin = bin_of(cache, medium_class(BLOCK_HEADER + size));
    heap_slot *top = bin->top;
    if (!bin_has_room(bin, top))
        return false;
    block_set_state(block, size, BLOCK_FREED);
    bin_push(bin, top, slot_for(block, size));
    return true;
}

size_t cache_bytes_needed(void);
/* Sets up a cache in zeroed memory, once the secret is chosen. */
void cache_init(struct cache *cache);
/* For an owner that is ending: empties the cache, and gives back all but its first page. */
void cache_retire(struct cache *cache);

/* For the owner, with the cache's lock held. */

/* Opens a cache that was closed, with half the credit that it had. Bins may be left over-full. */
void cache_enable(struct cache *cache);
/* Adds to a bin's credit, as far as the cap allows. */
void cache_grow_bin(struct cache *cache, unsigned size_class, size_t bytes);
/* Takes away half of it. */
void cache_halve_bin(struct cache *cache, unsigned size_class);
/* Moves all but the `keep` newest blocks to an empty batch. */
void cache_shed(struct cache *cache, unsigned size_class, size_t keep, struct batch *batch);

/* For the owner, with or without it. */

size_t cache_capacity(const struct cache *cache, unsigned size_class);
size_t cache_count(const struct cache *cache, unsigned size_class);
/* The bin must have the slots, whatever its credit. */
void cache_stock(struct cache *cache, unsigned size_class, const heap_slot *slots, size_t count);

/* For any thread. They give up if the owner has the lock. */

/* False if the cache has been emptied and not used since. */
bool cache_disable(struct cache *cache);
/* Gives all that a closed cache holds back to the pools. Unless its owner is the caller, or dead,
 * it must have been closed for long enough that the owner's processor has published its stores. */
void cache_empty(struct cache *cache);

/* For any thread, and exact only while the owner is at rest. A live cell is never found. */

bool cache_holds_cell(const struct cache *cache, unsigned size_class, const void *cell);

struct holding {
    size_t count, bytes;
};
void cache_add_holding(const struct cache *cache, struct holding *holding);
/* Looks through a list of free blocks of one class. */
void slots_add_holding(const heap_slot *from, const heap_slot *to, unsigned size_class,
                       struct holding *holding);
/* If the two overlap, `to` must be the higher. */
void slots_move(heap_slot *to, const heap_slot *from, size_t count);
bool slots_hold(const heap_slot *from, const heap_slot *to, const void *cell);

#endif
