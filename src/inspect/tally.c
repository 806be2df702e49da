#include "inspect/tally.h"

#include "heap/threads.h"

#include <stdatomic.h>

/* A thread tells the others of its change in live bytes once that reaches this much. It is the
 * error that each further thread adds to the peak. */
enum { UNSHARED_MAX = 64 << 10 };

struct counter {
    struct tally tally; /* live_bytes is unused: see `unshared` */
    long unshared;
};

_Static_assert(sizeof(struct counter) <= sizeof(((struct cache *)0)->observer), "it lives there");

struct lock tally_lock;
static struct counter cacheless; /* for threads that are ending, under the lock */
static atomic_long shared_bytes;

static ALWAYS_INLINE struct counter *open_counter(void)
{
    if (likely(this_thread.cache))
        return (struct counter *)this_thread.cache->observer;
    lock_acquire(&tally_lock);
    return &cacheless;
}

static ALWAYS_INLINE void close_counter(struct counter *counter, long change)
{
    long unshared = counter->unshared + change;
    long live = atomic_load_explicit(&shared_bytes, memory_order_relaxed) + unshared;
    if (live > (long)counter->tally.peak_live_bytes)
        poke(counter->tally.peak_live_bytes, (size_t)live);
    if (unlikely(unshared > UNSHARED_MAX || unshared < -UNSHARED_MAX)) {
        shared_bytes += unshared;
        unshared = 0;
    }
    poke(counter->unshared, unshared);
    if (unlikely(counter == &cacheless))
        lock_release(&tally_lock);
}

static ALWAYS_INLINE void count_request(struct tally *tally, size_t size)
{
    size_t band = min_size((floor_log2((size - (size > 0)) | 15) - 2) / 2, SIZE_BANDS - 1);
    poke(tally->requests[band], tally->requests[band] + 1);
}

void tally_allocation(size_t requested, size_t size)
{
    struct counter *counter = open_counter();
    poke(counter->tally.allocations, counter->tally.allocations + 1);
    count_request(&counter->tally, requested);
    close_counter(counter, (long)size);
}

void tally_free(size_t size)
{
    struct counter *counter = open_counter();
    poke(counter->tally.frees, counter->tally.frees + 1);
    close_counter(counter, -(long)size);
}

void tally_reallocation(size_t requested, size_t old_size, size_t size)
{
    struct counter *counter = open_counter();
    poke(counter->tally.reallocations, counter->tally.reallocations + 1);
    count_request(&counter->tally, requested);
    close_counter(counter, (long)size - (long)old_size);
}

static void add(struct tally *total, const struct counter *counter)
{
    total->allocations += peek(counter->tally.allocations);
    total->frees += peek(counter->tally.frees);
    total->reallocations += peek(counter->tally.reallocations);
    total->live_bytes += (size_t)peek(counter->unshared);
    total->peak_live_bytes = max_size(total->peak_live_bytes, peek(counter->tally.peak_live_bytes));
    for (unsigned band = 0; band < SIZE_BANDS; band++)
        total->requests[band] += peek(counter->tally.requests[band]);
}

struct tally tally_total(void)
{
    struct tally total = {.live_bytes = (size_t)shared_bytes};
    add(&total, &cacheless);
    for (const struct cache *cache = threads_first_cache(); cache; cache = cache->next)
        add(&total, (const struct counter *)cache->observer);
    if ((long)total.live_bytes < 0) /* other threads are at work */
        total.live_bytes = 0;
    total.peak_live_bytes = max_size(total.peak_live_bytes, total.live_bytes);
    return total;
}
