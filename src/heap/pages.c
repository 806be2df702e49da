#include "heap/pages.h"

#include "heap/bitmap.h"
#include "heap/density.h"
#include "heap/pools.h"
#include "os/clock.h"

#include <stdatomic.h>
#include <string.h>

/* A pool may keep as many idle bytes as it has in use, and at least this many. */
#define BASE_RESERVE MIB
/* This much of what is in use earns no reserve: it may be only what thread caches hold. */
#define CACHES_ALLOWANCE (2 * MIB)
/* The most that all pools together keep on top of that, because of regret. */
#define SHARED_RESERVE (48 * MIB)
/* Below these sizes a pool is frugal with pages; above them it is frugal with faults. */
#define POPULATE_FROM (512 * KIB)
#define HUGE_PAGES_FROM (4 * MIB)
#define LATER_POOLS_HUGE_PAGES_FROM (16 * MIB)
#define ZERO_BY_HAND_UP_TO (8 * MIB)

/* Holes that are too small to use may raise the peak by one part in this many. */
enum { PEAK_SLACK = 32 };
enum { AT_ONCE_MS = 1000, REGRET_HALF_LIFE_MS = 5000 };

static atomic_uint regretful_pools;

/* Pages [from, to). */
struct run {
    size_t from, to;
};

static size_t run_bytes(const struct pages *pages, struct run run)
{
    return excess(run.to, run.from) << pages->shift;
}

static char *page_address(const struct pool *pool, size_t page)
{
    return pool->base + (page << pool->pages.shift);
}

static struct run overlap(struct run a, struct run b)
{
    return (struct run){max_size(a.from, b.from), min_size(a.to, b.to)};
}

static struct run pages_inside(const struct pool *pool, struct extent hole)
{
    unsigned shift = pool->pages.shift;
    size_t end = hole.end == pool->size ? hole.end : hole.end - POOL_TAG_BYTES;
    return (struct run){((hole.start + BLOCK_HEADER - 1) >> shift) + 1, end >> shift};
}

/* The pages of a block, and of the tags that holes on either side of it would need. */
static struct run pages_around(const struct pool *pool, struct extent block)
{
    unsigned shift = pool->pages.shift;
    return (struct run){excess(block.start, POOL_TAG_BYTES) >> shift,
                        ((block.end + BLOCK_HEADER - 1) >> shift) + 1};
}

static size_t pages_per_huge(const struct pages *pages)
{
    return HUGE_PAGE >> pages->shift;
}

static void set_regret(struct pages *pages, size_t bytes)
{
    if (!pages->regret_bytes != !bytes)
        regretful_pools += bytes ? 1U : -1U;
    pages->regret_bytes = bytes;
}

/* Taking fresh pages just after giving some back shows that the reserve is too small. */
static void learn_from_faults(struct pages *pages, size_t fresh_bytes)
{
    uint64_t now = clock_roughly() / MILLISECOND;
    if (now - pages->returned_at > AT_ONCE_MS) {
        pages->returned_bytes = 0;
        return;
    }
    size_t regretted = min_size(fresh_bytes, pages->returned_bytes);
    pages->returned_bytes -= regretted;
    pages->regretted_at = now;
    set_regret(pages, pages->regret_bytes + regretted);
}

/* How many idle bytes the pool may keep. */
static size_t reserve(const struct pool *pool)
{
    const struct pages *pages = &pool->pages;
    if (heap_settings.limit)
        return pages->stuck_bytes + BASE_RESERVE / 4;
    size_t bytes =
        pages->stuck_bytes + max_size(BASE_RESERVE, excess(pool->used_bytes, CACHES_ALLOWANCE));
    if (pages->regret_bytes && pages->idle_bytes > bytes)
        bytes += min_size(pages->regret_bytes, SHARED_RESERVE / regretful_pools);
    return bytes;
}

/* Asks for a huge page for each stretch under the block that is fresh from end to end. */
static void ask_for_huge_pages(struct pool *pool, struct run hole, struct run block, bool dense)
{
    struct pages *pages = &pool->pages;
    size_t step = pages_per_huge(pages);
    size_t page = max_size(round_down(block.from, step), round_up(hole.from, step));
    for (; page < block.to && page + step <= hole.to; page += step) {
        if (bitmap_get(pages->huge, page / step) ||
            bitmap_first(pages->idle, page, page + step, true) < page + step)
            continue;
        if (dense)
            density_earn(HUGE_PAGE / 4);
        else if (!density_bet(HUGE_PAGE))
            return;
        /* A page table left from earlier use would make the kernel fault in small pages. */
        if (page << pages->shift < pool->high_water)
            os_discard(page_address(pool, page), HUGE_PAGE);
        os_want_huge_pages(page_address(pool, page), HUGE_PAGE, true);
        bitmap_fill(pages->huge, page / step, page / step + 1, true);
        if (dense) /* where huge pages are switched off, this still saves the traps */
            os_populate(page_address(pool, page), HUGE_PAGE);
    }
}

/* Makes the faults that a block's fresh pages will cause as few as can be. */
static void prepare_for_faults(struct pool *pool, struct run hole, struct run block, bool dense)
{
    struct pages *pages = &pool->pages;
    /* Each pool ends in a huge page that is part empty, so all but the first wait longer. */
    size_t huge_from = pool == pools_at(0) ? HUGE_PAGES_FROM : LATER_POOLS_HUGE_PAGES_FROM;
    if (huge_pages_allowed() && block.to << pages->shift > huge_from)
        ask_for_huge_pages(pool, hole, block, dense);
    if (dense && block.to - block.from > 2 && pool->used_bytes >= POPULATE_FROM &&
        !bitmap_get(pages->huge, (block.to - 1) / pages_per_huge(pages)))
        os_populate(page_address(pool, block.from), run_bytes(pages, block));
}

/* Zeroes the payload, except for the pages of `inside` that are fresh. */
static void zero_payload(struct pool *pool, struct extent block, struct run inside)
{
    const struct pages *pages = &pool->pages;
    size_t at = block.start + BLOCK_HEADER;
    for (size_t page = inside.from; page < inside.to;) {
        size_t fresh = bitmap_first(pages->idle, page, inside.to, false);
        page = bitmap_first(pages->idle, fresh, inside.to, true);
        memset(pool->base + at, 0, excess(min_size(fresh << pages->shift, block.end), at));
        at = max_size(at, min_size(page << pages->shift, block.end));
    }
    memset(pool->base + at, 0, block.end - at);
}

bool pages_discard(struct pool *pool, struct extent whole_pages)
{
    size_t start = round_down(whole_pages.start, HUGE_PAGE);
    size_t end = round_up(whole_pages.end, HUGE_PAGE);
    /* Or the kernel would fill the gap in again, to make a huge page whole. */
    if (bitmap_fill(pool->pages.huge, start / HUGE_PAGE, end / HUGE_PAGE, false))
        os_want_huge_pages(pool->base + start, min_size(end, pool->size) - start, false);
    return os_discard(pool->base + whole_pages.start, whole_pages.end - whole_pages.start);
}

static void return_run(struct pool *pool, struct run run)
{
    struct pages *pages = &pool->pages;
    struct extent extent = {run.from << pages->shift, run.to << pages->shift};
    /* Behind the last block, a huge page has made fresh pages resident too. */
    if (extent.start > mm_core_bytes(&pool->core, pool->core.tail))
        extent.end = min_size(round_up(extent.end, HUGE_PAGE), pool->size);
    if (pages_discard(pool, extent))
        pages->idle_bytes -= bitmap_fill(pages->idle, run.from, extent.end >> pages->shift, false)
                             << pages->shift;
}

size_t pages_take(struct pool *pool, struct extent hole, struct extent block, bool zero)
{
    struct pages *pages = &pool->pages;
    struct run inside = pages_inside(pool, hole);
    struct run taken = overlap(inside, pages_around(pool, block));
    bool dense = block.end - block.start <= SURELY_DENSE;
    /* Idle pages may never have been touched, and zeroing many of them for sparse blocks would make
     * them resident. Giving them back zeroes them too. */
    if (zero && !dense && pages->idle_bytes > ZERO_BY_HAND_UP_TO && taken.from < taken.to &&
        !density_is_proven())
        return_run(pool, taken);
    if (bitmap_first(pages->idle, taken.from, taken.to, false) < taken.to)
        prepare_for_faults(pool, inside, taken, dense);
    if (zero)
        zero_payload(pool, block, taken);

    size_t idle_bytes = bitmap_fill(pages->idle, taken.from, taken.to, false) << pages->shift;
    size_t fresh_bytes = run_bytes(pages, taken) - idle_bytes;
    pages->idle_bytes -= idle_bytes;
    pages->stuck_bytes = min_size(pages->stuck_bytes, pages->idle_bytes);
    if (fresh_bytes && pages->returned_bytes)
        learn_from_faults(pages, fresh_bytes);
    return fresh_bytes;
}

/* Gives back idle pages in whole multiples of `step`, from the top down: first fit will want the
 * low ones first. */
static void return_down_to(struct pool *pool, size_t keep, size_t step)
{
    struct pages *pages = &pool->pages;
    size_t below = pool->size >> pages->shift;
    while (pages->idle_bytes > keep && (below = bitmap_last_end(pages->idle, below, true))) {
        struct run run = {0, round_down(below, step)};
        below = bitmap_last_end(pages->idle, below, false);
        size_t wanted = round_up((pages->idle_bytes - keep) >> pages->shift | 1, step);
        run.from = max_size(round_up(below, step), excess(run.to, wanted));
        if (run.from < run.to)
            return_run(pool, run);
    }
}

bool pages_return(struct pool *pool, size_t keep)
{
    size_t before = pool->pages.idle_bytes;
    return_down_to(pool, keep, 1);
    return pool->pages.idle_bytes < before;
}

void pages_keep_under_peak(struct pool *pool)
{
    size_t keep = pool->peak_used_bytes + pool->peak_used_bytes / PEAK_SLACK - pool->used_bytes +
                  pool->pages.stuck_bytes;
    if (pool->pages.idle_bytes > keep + HUGE_PAGE)
        return_down_to(pool, keep + HUGE_PAGE, pages_per_huge(&pool->pages));
}

static OUT_OF_LINE void shrink_reserve(struct pool *pool, size_t allowed)
{
    struct pages *pages = &pool->pages;
    size_t before = pages->idle_bytes;
    size_t keep = allowed - min_size((allowed - pages->stuck_bytes) / 2, 2 * HUGE_PAGE);
    /* Long runs first. Whole huge pages are by far the cheapest to give back and to get again. */
    for (size_t step = pages_per_huge(pages); step && pages->idle_bytes > allowed;
         step = step == 1 ? 0 : max_size(step / 8, 1))
        return_down_to(pool, keep, step);
    if (pages->idle_bytes > allowed)
        pages->stuck_bytes = pages->idle_bytes;

    pages->returned_bytes += before - pages->idle_bytes;
    pages->returned_at = clock_roughly() / MILLISECOND;
    if (pages->returned_at - pages->regretted_at > REGRET_HALF_LIFE_MS) {
        pages->regretted_at = pages->returned_at;
        set_regret(pages, round_down(pages->regret_bytes / 2, BASE_RESERVE));
    }
}

void pages_give(struct pool *pool, struct extent hole, struct extent block)
{
    struct pages *pages = &pool->pages;
    struct run freed = overlap(pages_inside(pool, hole), pages_around(pool, block));
    pages->idle_bytes += bitmap_fill(pages->idle, freed.from, freed.to, true) << pages->shift;
    size_t allowed = reserve(pool);
    if (unlikely(pages->idle_bytes > allowed))
        shrink_reserve(pool, allowed);
}

void pages_forget(struct pool *pool, struct extent tail)
{
    struct pages *pages = &pool->pages;
    pages->idle_bytes -=
        bitmap_fill(pages->idle, tail.start >> pages->shift, tail.end >> pages->shift, false)
        << pages->shift;
    pages->stuck_bytes = min_size(pages->stuck_bytes, pages->idle_bytes);
    bitmap_fill(pages->huge, tail.start / HUGE_PAGE, round_up(tail.end, HUGE_PAGE) / HUGE_PAGE,
                false);
}
