#include "heap/upkeep.h"

#include "heap/depot.h"
#include "os/clock.h"
#include "pages/budget.h"
#include "pages/release.h"
#include "pool/pools.h"

/* A round closes every cache, and empties those that the last round closed and no one has used. */
#define ROUND (100 * MILLISECOND)
#define HURRIED_ROUND (4 * MILLISECOND)
/* A thread is busy once its cache has been in use for this long. */
#define BUSY_AFTER (2 * ROUND)
/* Thousands of times what a processor needs to publish a store. */
#define GRACE MILLISECOND
/* A slice begins no new step after this long. It may be longer where calls are far apart. */
#define SHORTEST_SLICE (50 * MICROSECOND)
#define LONGEST_SLICE MILLISECOND
#define MOST_TIME_SAVED (20 * MILLISECOND)

enum {
    /* Slices take one part in this many of the time that passes. */
    TIME_SHARE = 4,
    GAP_PER_SLICE = 16,
    /* Calls between two looks at the clock. */
    SHORTEST_COUNTDOWN = 2,
    LONGEST_COUNTDOWN = 256,
};

struct lock upkeep_lock;

static struct {
    _Alignas(CACHE_LINE) uint64_t due;
    uint32_t server_sleeps;
} shared;

static struct {
    _Alignas(CACHE_LINE) uint64_t last_closing, last_slice;
    int64_t time_saved;
    struct cache *next_cache;
    size_t shelves_left, busy_threads;
    bool has_begun, needs_another_round;
} work;

static THREAD_LOCAL struct {
    uint64_t last_look;
    long countdown;
} pace;

static void sweep(struct cache *cache, uint64_t now)
{
    if (peek(cache->state) == CACHE_OPEN) {
        cache->busy_since = cache->busy_since ? cache->busy_since : now;
        cache->seen_open_at = now;
    } else if (now > cache->seen_open_at + BUSY_AFTER) {
        cache->busy_since = 0;
    }
    work.busy_threads += cache->busy_since && cache->seen_open_at >= cache->busy_since + BUSY_AFTER;
    if (peek(cache->state) == CACHE_CLOSED) {
        cache_empty(cache);
        threads_reclaim_orphan(cache);
        work.needs_another_round = true;
    } else {
        work.needs_another_round |= cache_close(cache);
    }
}

static bool pay_debt(size_t bytes)
{
    enum payment payment = release_excess(bytes);
    if (payment == ALL_PAID)
        pools_shrink(SHRINK_FRESH_END);
    return payment == MORE_TO_PAY;
}

static uint64_t next_round(void)
{
    return work.last_closing + (budget_wants_caches_thinned() ? HURRIED_ROUND : ROUND);
}

/* False if there was nothing to do. */
static bool take_step(uint64_t now)
{
    if (work.next_cache) {
        sweep(work.next_cache, now);
        work.next_cache = work.next_cache->next;
        work.last_closing = now;
    } else if (work.shelves_left) {
        size_t shelf = --work.shelves_left;
        work.needs_another_round |=
            depot_decay(pools_at(shelf / CLASSES), (unsigned)(shelf % CLASSES), false);
    } else if (now >= next_round()) {
        work.last_closing = now;
        budget_note_caches_thinned();
        budget_note_busy_threads(work.busy_threads);
        work.busy_threads = 0;
        work.next_cache = threads_first_cache();
        work.shelves_left = pools_count() * CLASSES;
        work.needs_another_round = release_plan_ageing(now);
        pools_shrink(SHRINK_FRESH_END);
    } else {
        return pay_debt(0) || release_age_step();
    }
    return true;
}

/* True if work is left that the next call may go on with. */
static bool take_slice(void)
{
    if (!lock_try(&upkeep_lock))
        return false;
    uint64_t start = clock_now();
    uint64_t gap = start - work.last_slice;
    uint64_t slice = min_size(max_size(gap / GAP_PER_SLICE, SHORTEST_SLICE), LONGEST_SLICE);
    uint64_t now = start;
    bool more = true;
    for (; more && now < start + slice; now = clock_now())
        more = take_step(now);
    work.last_slice = now;
    work.time_saved += (int64_t)min_size((gap + now - start) / TIME_SHARE, MOST_TIME_SAVED);
    if (work.time_saved > (int64_t)MOST_TIME_SAVED)
        work.time_saved = (int64_t)MOST_TIME_SAVED;
    work.time_saved -= (int64_t)(now - start);
    bool has_time = work.time_saved > 0;
    if (!more)
        poke(shared.due, next_round());
    else
        poke(shared.due,
             has_time ? 0 : now + min_size(ROUND, (uint64_t)-work.time_saved * TIME_SHARE));
    lock_release(&upkeep_lock);
    return more && has_time;
}

/* A busy thread looks at the clock seldom, and a quiet one often. */
static OUT_OF_LINE void look_at_clock(void)
{
    uint64_t now = clock_roughly();
    long calls = now == pace.last_look ? 2 * pace.countdown : pace.countdown / 4;
    if (!pace.last_look)
        calls = LONGEST_COUNTDOWN / 8;
    pace.last_look = now;
    pace.countdown = (long)min_size(max_size((size_t)calls, SHORTEST_COUNTDOWN), LONGEST_COUNTDOWN);
    if (!peek(shared.due) && !peek(work.has_begun)) {
        poke(work.has_begun, true);
        poke(shared.due, now + ROUND);
    }
    bool more = now >= peek(shared.due) && take_slice();
    threads_count_down(more ? SHORTEST_COUNTDOWN : pace.countdown);
}

void upkeep_wake(void)
{
    poke(shared.server_sleeps, 0);
    os_wake(&shared.server_sleeps, 1);
}

void upkeep_after_call(size_t bytes)
{
    if (unlikely(pay_debt(bytes) || budget_wants_caches_thinned()) &&
        peek(shared.due) > pace.last_look + ROUND / 8)
        poke(shared.due, 0);
    this_thread.countdown--;
    if (unlikely(upkeep_is_due()))
        look_at_clock();
    if (unlikely(peek(shared.server_sleeps)))
        upkeep_wake();
}

static void sleep_for(uint64_t nanoseconds)
{
    uint32_t never = 0;
    for (uint64_t now = clock_now(), end = now + nanoseconds; now < end; now = clock_now())
        os_sleep_while(&never, 0, end - now);
}

static bool others_hold_blocks(void)
{
    struct holding held = {0};
    for (struct cache *cache = threads_first_cache(); cache && !held.count; cache = cache->next)
        if (cache != this_thread.cache && peek(cache->state) == CACHE_CLOSED)
            cache_add_holding(cache, &held);
    return held.count;
}

void upkeep_empty_caches(void)
{
    lock_acquire(&upkeep_lock);
    struct cache *first = threads_first_cache();
    for (struct cache *cache = first; cache; cache = cache->next)
        cache_close(cache);
    bool wants_others = others_hold_blocks();
    if (wants_others)
        sleep_for(GRACE);
    for (struct cache *cache = first; cache; cache = cache->next)
        if (wants_others || cache == this_thread.cache)
            cache_empty(cache);
    for (size_t shelf = 0; shelf < pools_count() * CLASSES; shelf++)
        depot_decay(pools_at(shelf / CLASSES), (unsigned)(shelf % CLASSES), true);
    work.next_cache = NULL;
    work.last_closing = clock_now();
    lock_release(&upkeep_lock);
}

void upkeep_serve(uint64_t most_nanoseconds)
{
    bool more = true;
    bool needs_another_round = false;
    while (more) {
        lock_acquire(&upkeep_lock);
        more = take_step(clock_now());
        needs_another_round = work.needs_another_round;
        lock_release(&upkeep_lock);
    }
    /* A call may have come just before the flag went up, so it stays up for a round first. */
    bool was_quiet = !needs_another_round && peek(shared.server_sleeps);
    poke(shared.server_sleeps, !needs_another_round);
    if (was_quiet)
        os_sleep_while(&shared.server_sleeps, true, most_nanoseconds);
    else
        sleep_for(ROUND);
}
