#include "pool/page_requests.h"

/* What has been asked in a huge page frame, and of which pages at most. It fits one atomic word. */
union requests {
    uint32_t word;
    struct {
        unsigned kinds : PAGE_REQUEST_NONE, from : 10, to : 10;
    };
};

/* A program rounds outwards, and no neighbour can have asked for a page that it shares. */
static struct run pages_around(const struct pool *pool, const void *start, size_t size)
{
    size_t from = pool_offset(pool, start);
    size_t to = from + min_size(size, sub_or_zero(load_relaxed(pool->space.size), from));
    return (struct run){round_down(from, os_page_size()) / PAGE_BYTES,
                        round_up(to, os_page_size()) / PAGE_BYTES};
}

static struct run pages_inside(const struct pool *pool, const void *start, size_t size)
{
    size_t from = pool_offset(pool, start);
    return (struct run){round_up(from, os_page_size()) / PAGE_BYTES,
                        round_down(from + size, os_page_size()) / PAGE_BYTES};
}

static union requests requests_of(unsigned kinds, struct run part)
{
    union requests requests = {0};
    if (run_length(part)) {
        requests.kinds = kinds & ((1U << PAGE_REQUEST_NONE) - 1);
        requests.from = part.from & 1023;
        requests.to = part.to & 1023;
    }
    return requests;
}

static bool replace(struct pool *pool, size_t number, union requests *old, union requests with)
{
    return __atomic_compare_exchange_n(&pool->requests[number], &old->word, with.word, false,
                                       __ATOMIC_RELAXED, __ATOMIC_RELAXED);
}

static bool has_table(struct pool *pool)
{
    size_t bytes = round_up((MAX_HUGE_FRAMES + 1) * sizeof *pool->requests, os_page_size());
    uint32_t *none = NULL;
    uint32_t *table = load_acquire(pool->requests) ? NULL : os_map(bytes);
    if (table && !__atomic_compare_exchange_n(&pool->requests, &none, table, false,
                                              __ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
        os_unmap(table, bytes);
    return load_acquire(pool->requests);
}

void advice_note(struct pool *pool, const void *start, size_t size, enum page_request request)
{
    if (!has_table(pool))
        return;
    struct run run = pages_around(pool, start, size);
    for (size_t number = run.from / HUGE_FRAME_PAGES; number * HUGE_FRAME_PAGES < run.to;
         number++) {
        union requests old = {load_relaxed(pool->requests[number])};
        struct run part;
        do {
            part = run_in_huge_frame(run, number);
            if (old.word)
                part = (struct run){min_size(part.from, old.from), max_size(part.to, old.to)};
        } while (!replace(pool, number, &old, requests_of(old.kinds | 1U << request, part)));
    }
}

/* Returns the kinds that may have been asked of these pages. */
static unsigned forget(struct pool *pool, size_t number, struct run part)
{
    union requests old = {load_relaxed(pool->requests[number])};
    while (part.from < old.to && old.from < part.to) {
        struct run rest = {part.from <= old.from ? part.to : old.from,
                           part.to >= old.to ? part.from : old.to};
        if (replace(pool, number, &old, requests_of(old.kinds, rest)))
            return old.kinds;
    }
    return 0;
}

void advice_end(struct pool *pool, char *start, size_t size)
{
    if (likely(!load_acquire(pool->requests)))
        return;
    struct run run = pages_around(pool, start, size);
    unsigned kinds = 0;
    for (size_t number = run.from / HUGE_FRAME_PAGES; number * HUGE_FRAME_PAGES < run.to; number++)
        kinds |= forget(pool, number, run_in_huge_frame(run, number));
    for (; kinds; kinds &= kinds - 1) {
        enum page_request request = (enum page_request)__builtin_ctz(kinds);
        /* New pages would lose the neighbours' bytes. */
        struct run pages = request == PAGE_REQUEST_MAP ? pages_inside(pool, start, size) : run;
        if (run_length(pages))
            os_revoke(page_address(&pool->space, pages.from), run_length(pages) * PAGE_BYTES,
                      request);
    }
}
