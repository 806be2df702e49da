#include "heap/home.h"

#include "os/clock.h"
#include "pool/pools.h"

/* At this rate, waiting takes about a tenth of a thread's time. Below that, a second pool costs
 * more than it saves: blocks that cross between pools miss the fastest path, and strand memory. */
#define CROWDED_WITHIN (10 * MILLISECOND)
enum { CROWDED_SPINS = 32768, MOST_POOLS_FOR_SPEED = 64 };

void home_set(struct cache *cache, struct pool *pool)
{
    cache->home = pool;
    cache->base = (uintptr_t)pool->space.base;
    cache->size = load_acquire(pool->space.size);
    cache->page_classes = load_acquire(pool->page_classes);
}

/* A new pool is for a thread that has found all the others crowded. */
static struct pool *next_home(struct cache *cache, size_t threads)
{
    size_t count = pools_count();
    struct pool *pool = NULL;
    size_t most = load_relaxed(heap_settings.most_pools) ? load_relaxed(heap_settings.most_pools)
                                                         : MOST_POOLS_FOR_SPEED;
    if (++cache->crowding.moves >= count && count < min_size(threads, most)) {
        cache->crowding.moves = 0;
        pool = pools_add(count, 0);
    }
    return pool ? pool : pools_at((cache->home->number + 1) % count);
}

static OUT_OF_LINE void move_if_crowded(struct cache *cache, size_t threads)
{
    uint64_t now = clock_roughly();
    bool crowded = now - cache->crowding.since <= CROWDED_WITHIN;
    cache->crowding.since = now;
    cache->crowding.spins_seen = thread_locks.spins;
    if (!crowded)
        cache->crowding.moves = 0;
    /* Of two threads that wait for each other, only one should leave. */
    else if (now - load_relaxed(cache->home->left_at) > CROWDED_WITHIN) {
        store_relaxed(cache->home->left_at, now);
        cache->home = next_home(cache, threads);
    }
}

void home_review(struct cache *cache, size_t threads)
{
    if (unlikely(thread_locks.spins - cache->crowding.spins_seen >= CROWDED_SPINS))
        move_if_crowded(cache, threads);
    home_set(cache, cache->home);
}
