/* Sends each request to a slab, a pool or a mapping, and decides what to try when one fails. */
#include "heap/heap.h"

#include "heap/density.h"
#include "heap/mappings.h"
#include "heap/misuse.h"
#include "heap/pools.h"
#include "heap/threads.h"

#include <string.h>

static bool fits_a_pool(struct request request)
{
    return request.size <= LARGE_MAX && request.alignment <= LARGE_MAX;
}

static ALWAYS_INLINE void *allocate_at_home(struct cache *cache, struct request request)
{
    if (heap_settings.no_slabs)
        return pool_allocate(cache->home, request);
    size_t size = aligned_cell_size(request.size, request.alignment);
    if (size <= SMALL_MAX) {
        void *cell = cache_take_small(cache, size);
        if (!cell && !slabs_are_worthwhile(cache->home, small_class(size)))
            return pool_allocate(cache->home, request);
        if (!cell)
            cell = cache_refill(cache, size);
        return cell && request.zero ? memset(cell, 0, size) : cell;
    }
    if (is_medium(request.size)) {
        void *block = cache_take_medium(cache, request.size, request.alignment);
        if (!block)
            return cache_refill_medium(cache, request);
        return request.zero ? memset(block, 0, request.size) : block;
    }
    return pool_allocate(cache->home, request);
}

/* Moves on from full pools until one has room. `cache` may be NULL. */
static void *allocate_in_new_home(struct cache *cache, struct request request)
{
    for (struct pool *pool; (pool = pools_join());) {
        void *block = pool_allocate(pool, request);
        struct pool *left = pool;
        if (block && cache) {
            left = cache->home;
            cache_move(cache, pool);
        }
        if (left)
            pools_leave(left);
        if (block || !peek(pool->full))
            return block;
    }
    return NULL;
}

static void *allocate_in_any_pool(struct request request)
{
    void *block = NULL;
    for (size_t i = 0; i < pools_count() && !block; i++)
        block = pool_allocate(pools_at(i), request);
    return block;
}

static bool release_spare_memory(bool in_slabs_too)
{
    if (own_cache)
        cache_flush(own_cache);
    threads_collect();
    bool released = false;
    for (size_t i = 0; i < pools_count(); i++) {
        struct pool *pool = pools_at(i);
        lock_acquire(&pool->lock);
        released |= pages_return(pool, 0);
        released |= in_slabs_too && slabs_trim(pool);
        pool_shrink(pool);
        lock_release(&pool->lock);
    }
    return released;
}

/* Idle pages cannot serve a mapping, so they would only add to the peak. */
static void offset_new_mapping(size_t size)
{
    for (size_t i = 0; i < pools_count(); i++) {
        struct pool *pool = pools_at(i);
        lock_acquire(&pool->lock);
        if (pool->pages.idle_bytes > HUGE_PAGE)
            pages_return(pool, excess(pool->pages.idle_bytes, size));
        lock_release(&pool->lock);
    }
}

static OUT_OF_LINE void *allocate_elsewhere(struct cache *cache, struct request request)
{
    if (request.size > (size_t)PTRDIFF_MAX)
        return NULL;
    void *block = NULL;
    if (!fits_a_pool(request)) {
        if ((block = mapping_allocate(request)))
            offset_new_mapping(request.size);
    } else if (!cache || !cache->home || peek(cache->home->full)) {
        block = allocate_in_new_home(cache, request);
    }
    if (block)
        return block;

    release_spare_memory(false);
    if (request.size <= POOL_MAX && request.alignment <= LARGE_MAX)
        block = allocate_in_any_pool(request);
    /* Not for less: tiny mappings would use up the process's allowance of them. */
    return block || request.size <= MEDIUM_MAX ? block : mapping_allocate(request);
}

void *heap_allocate(size_t size, size_t alignment, bool zero)
{
    struct request request = {size, alignment, zero};
    struct cache *cache = thread_cache();
    void *block = NULL;
    if (likely(cache && cache->home && fits_a_pool(request)))
        block = allocate_at_home(cache, request);
    return likely(block) ? block : allocate_elsewhere(cache, request);
}

static OUT_OF_LINE void free_cell_uncached(struct pool *pool, void *cell)
{
    *(cell_mark *)cell = heap_secret;
    lock_acquire(&pool->lock);
    void *already_free = slabs_give(pool, &cell, 1).already_free;
    lock_release(&pool->lock);
    if (already_free)
        misuse_abort(MISUSE_DOUBLE_FREE, "free", cell);
}

void heap_free(void *pointer, struct vetted block)
{
    struct cache *cache = thread_cache();
    if (block.kind == KIND_CELL) {
        if (likely(cache))
            cache_put_cell(cache, block.pool, block.size_class, pointer);
        else
            free_cell_uncached(block.pool, pointer);
    } else if (block.kind == KIND_TAGGED) {
        block_stamp(pointer, BLOCK_FREED);
        if (likely(cache) && is_medium(block.size) && !heap_settings.no_slabs)
            cache_put_block(cache, block.pool, pointer);
        else
            pool_free(block.pool, pointer);
    } else if (!mapping_free(pointer)) {
        misuse_abort(MISUSE_DOUBLE_FREE, "free", pointer);
    }
}

/* Returns the block's new address, or NULL if its contents would have to be copied. */
static void *resize(void *pointer, struct vetted block, size_t size)
{
    if (block.kind == KIND_CELL)
        return cell_suits(block.size, size) ? pointer : NULL;
    if (block.kind == KIND_MAPPING)
        return size > LARGE_MAX / 2 ? mapping_resize(pointer, size) : NULL;
    if (!heap_settings.no_slabs && size <= SMALL_MAX)
        return NULL;
    return size <= max_size(LARGE_MAX, block.size) && pool_resize(block.pool, pointer, size)
               ? pointer
               : NULL;
}

static void *resize_or_move(void *pointer, struct vetted block, size_t size)
{
    void *moved = resize(pointer, block, size);
    if (!moved && (moved = heap_allocate(size, HEAP_ALIGNMENT, false))) {
        memcpy(moved, pointer, min_size(block.size, size));
        heap_free(pointer, block);
    }
    return moved;
}

void *heap_reallocate(void *pointer, struct vetted block, size_t size)
{
    if (size > (size_t)PTRDIFF_MAX)
        return NULL;
    void *result = NULL;
    /* A block that creeps up gets an eighth to grow into, so that most steps cost nothing. */
    if (block.size > SMALL_MAX && !heap_settings.no_slabs && !heap_settings.limit) {
        size_t slack = block.size / 8;
        if (size <= block.size && size >= block.size - slack)
            return pointer;
        if (size > block.size && size < block.size + slack)
            result = resize_or_move(pointer, block, block.size + slack);
    }
    if (!result)
        result = resize_or_move(pointer, block, size);
    if (!result && block.kind == KIND_MAPPING) /* the failed copy has freed some addresses */
        result = mapping_resize(pointer, size);
    return result || size > block.size ? result : pointer;
}

bool heap_trim(void)
{
    return release_spare_memory(true);
}

/* In the order in which they nest. */
void heap_lock_for_fork(void)
{
    lock_acquire(&threads_lock);
    pools_lock_all();
    lock_acquire(&mappings_lock);
    lock_acquire(&density_lock);
    thread_locks.holds_all = true;
}

void heap_unlock_after_fork(bool in_child)
{
    thread_locks.holds_all = false;
    if (in_child)
        threads_after_fork_in_child();
    lock_release(&density_lock);
    lock_release(&mappings_lock);
    pools_unlock_all();
    lock_release(&threads_lock);
}
