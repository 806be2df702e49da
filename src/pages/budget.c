#include "pages/budget.h"

#include "os/clock.h"
#include "os/system.h"

/* A heap of any size may keep this much, so that small programs make no system calls. */
#define IDLE_FLOOR (2 * MIB)
#define FRUGAL_IDLE (256 * KIB)
/* What all caches together may hold, before the share below. */
#define CACHE_FLOOR (32 * MIB)
/* Or this much for each thread that stays busy, since many cores need many caches. */
#define CACHE_PER_BUSY_THREAD (4 * MIB)
#define MOST_FOR_BUSY_THREADS (256 * MIB)
/* Pages that are needed again this soon should not have gone. */
#define REGRET_WITHIN SECOND
/* New pages are cheap beside the work of filling them with blocks up to this size. So those must
 * show their cycle several times: each time the reserve may grow by a share, from FIRST_CEILING. */
#define CHEAP_TO_REFILL (64 * KIB)
#define FIRST_CEILING (24 * MIB)

enum {
    /* Idle pages may be one part in this many of those in use. */
    IDLE_SHARE = 2,
    /* Scattered ones are worth their system calls at this many times what the program uses. Any
     * sooner, and a program that is freeing everything would pay for gaps that are about to merge.
     */
    SEVERE_MULTIPLE = 4,
    /* Idle pages that no request can use may raise the peak by one part in this many, and by more
     * in a program that keeps coming back for them. */
    PEAK_SHARE = 32,
    CYCLING_PEAK_SHARE = 8,
    CEILING_GROWTH_SHARE = 4,
    CACHE_SHARE = 16,
    /* Caches that may hold more than this share of a new peak are thinned out ahead of time. */
    CACHE_PEAK_SHARE = 8,
    /* A reserve that is not renewed loses one part in this many each time that pages age. */
    RESERVE_DECAY = 8,
};

struct page_settings page_settings;

static struct {
    _Alignas(CACHE_LINE) long needed, idle;
    size_t peak_needed;
    bool caches_raise_peak;
    size_t huge_page_ends;
    size_t reserve, ceiling; /* what regret has added, and how far it may go for small blocks */
    size_t paid;             /* lately, and not yet regretted */
    uint64_t paid_at;
    _Alignas(CACHE_LINE) size_t cached;
    size_t for_busy_threads;
} budget;

size_t budget_needed_bytes(void)
{
    long bytes = peek(budget.needed);
    return bytes > 0 ? (size_t)bytes : 0;
}

size_t budget_idle_bytes(void)
{
    long bytes = peek(budget.idle);
    return bytes > 0 ? (size_t)bytes : 0;
}

void budget_count(long needed, long idle)
{
    __atomic_add_fetch(&budget.idle, idle, __ATOMIC_RELAXED);
    if (__atomic_add_fetch(&budget.needed, needed, __ATOMIC_RELAXED) <=
        (long)peek(budget.peak_needed))
        return;
    poke(budget.peak_needed, budget_needed_bytes());
    poke(budget.caches_raise_peak, peek(budget.cached) > budget_needed_bytes() / CACHE_PEAK_SHARE);
}

void budget_allow_for_huge_page(void)
{
    __atomic_add_fetch(&budget.huge_page_ends, HUGE_PAGE, __ATOMIC_RELAXED);
}

enum debt budget_debt(void)
{
    size_t idle = excess(budget_idle_bytes(), peek(page_settings.keep_bytes));
    if (page_settings.frugal)
        return idle > FRUGAL_IDLE ? DEBT_SEVERE : DEBT_NONE;
    idle = excess(idle, IDLE_FLOOR + peek(budget.huge_page_ends));
    size_t needed = budget_needed_bytes();
    size_t peak = peek(budget.peak_needed);
    size_t reserve = peek(budget.reserve);
    if (needed + idle > peak + peak / PEAK_SHARE + min_size(reserve, peak / CYCLING_PEAK_SHARE) ||
        idle > reserve + max_size(needed, SEVERE_MULTIPLE * excess(needed, peek(budget.cached))))
        return DEBT_SEVERE;
    return idle > reserve + needed / IDLE_SHARE ? DEBT_MILD : DEBT_NONE;
}

static size_t paid_lately(uint64_t now)
{
    return now < peek(budget.paid_at) + REGRET_WITHIN ? peek(budget.paid) : 0;
}

void budget_note_payment(size_t bytes)
{
    uint64_t now = clock_roughly();
    poke(budget.paid, paid_lately(now) + bytes);
    poke(budget.paid_at, now);
    size_t reserve = peek(budget.reserve);
    if (budget_idle_bytes() > reserve) /* the end of a cycle, and not a trim on the way up */
        poke(budget.ceiling, max_size(reserve + reserve / CEILING_GROWTH_SHARE, FIRST_CEILING));
}

void budget_note_fresh(size_t bytes, size_t block_size)
{
    if (!peek(budget.paid))
        return;
    size_t paid = paid_lately(clock_roughly());
    size_t regretted = min_size(bytes, paid);
    size_t reserve = peek(budget.reserve);
    poke(budget.paid, paid - regretted);
    if (block_size <= CHEAP_TO_REFILL)
        regretted = min_size(regretted, excess(peek(budget.ceiling), reserve));
    poke(budget.reserve, reserve + regretted);
}

void budget_age(size_t unused_bytes)
{
    size_t reserve = peek(budget.reserve);
    poke(budget.reserve, excess(reserve - reserve / RESERVE_DECAY, unused_bytes));
}

bool budget_grant_cache(size_t bytes)
{
    if (page_settings.frugal ||
        peek(budget.cached) + bytes > max_size(CACHE_FLOOR, peek(budget.for_busy_threads)) +
                                          budget_needed_bytes() / CACHE_SHARE)
        return false;
    __atomic_add_fetch(&budget.cached, bytes, __ATOMIC_RELAXED);
    return true;
}

void budget_note_busy_threads(size_t count)
{
    poke(budget.for_busy_threads, min_size(count * CACHE_PER_BUSY_THREAD, MOST_FOR_BUSY_THREADS));
}

void budget_return_cache(size_t bytes)
{
    if (bytes)
        __atomic_sub_fetch(&budget.cached, bytes, __ATOMIC_RELAXED);
}

bool budget_wants_caches_thinned(void)
{
    return peek(budget.caches_raise_peak);
}

void budget_note_caches_thinned(void)
{
    poke(budget.caches_raise_peak, false);
}
