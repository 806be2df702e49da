/* A space is one range of mapped memory, and the state of each of its pages. It knows nothing of
 * blocks: the layer above says which pages it needs. A page is one of:
 *
 *   fresh    never used, or given back: it takes no memory, and reads as zero
 *   needed   in use; or the system has refused to take it back
 *   idle     not in use, but it may hold memory
 *
 * No system call is made under the lock. A thread that is about to make one puts a fence round the
 * pages that it concerns, and only a thread that wants those very pages has to wait. */
#ifndef MEMMGR_SPACE_H
#define MEMMGR_SPACE_H

#include "os/bitmap.h"
#include "os/lock.h"
#include "pages/reserve.h"

#define SPACE_MAX (15 * GIB)

/* Where the system's pages are larger, only whole ones of those go back. */
enum { PAGE_SHIFT = 12, STRETCH_PAGES = HUGE_PAGE >> PAGE_SHIFT };
#define PAGE_BYTES ((size_t)1 << PAGE_SHIFT)

enum {
    MAX_SPACES = 256,
    MAX_STRETCHES = SPACE_MAX / HUGE_PAGE,
    STRETCH_WORDS = STRETCH_PAGES / WORD_BITS,
};

/* Pages [from, to), counted from the start of the space. */
struct run {
    size_t from, to;
};

/* Whether a stretch that holds nothing is likely to be filled. See warm.h. */
enum outlook { OUTLOOK_UNKNOWN, OUTLOOK_SPARSE, OUTLOOK_DENSE };

/* The pages that one huge page would cover. */
struct stretch {
    uint16_t held_count, idle_count;
    uint16_t surplus; /* its idle pages, if they are most of it and no reserve covers them; or 0 */
    uint8_t outlook;  /* an enum outlook */
    bool huge;        /* it may be one huge page */
    millis aged_at;
    uint64_t held[STRETCH_WORDS]; /* needed or idle */
    uint64_t idle[STRETCH_WORDS];
    uint64_t old[STRETCH_WORDS]; /* idle ever since `aged_at` */
};

/* Stretches with a surplus: those that need no page, and those that need a few. */
enum surplus_kind { VACANT, THINLY_USED, SURPLUS_KINDS };

struct fence {
    struct run run;
    struct fence *next;
};

/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding): readers get their own cache line */
struct space {
    char *base;  /* a multiple of HUGE_PAGE, or the space gets no huge pages */
    size_t size; /* these two may be read without the lock */

    _Alignas(CACHE_LINE) struct lock lock;
    uint32_t fences_lifted;
    bool has_waiters;
    struct fence *fences;
    struct stretch *stretches;
    size_t huge_pause, pause_left; /* stretches; these belong to warm.c */
    size_t needed, idle, surplus;  /* pages */
    uint64_t with_surplus[SURPLUS_KINDS][MAX_STRETCHES / WORD_BITS];
    struct reserve reserves[MAX_STRETCHES];
};

/* Makes a space known. Calls must not overlap. */
void space_register(struct space *space);
size_t space_count(void);
struct space *space_at(size_t number);
/* For a reader outside the process. */
uintptr_t space_count_address(void);
uintptr_t spaces_address(void);

/* Of all spaces together. None takes a lock, and the first is a single load. */
size_t spaces_surplus_bytes(void);
size_t spaces_idle_bytes(void);
size_t spaces_held_bytes(void);

/* The rest need the lock held. */

/* Makes the pages needed. */
void space_use(struct space *space, struct run run);
/* Makes the held ones idle. */
void space_vacate(struct space *space, struct run run);
/* Makes the pages fresh, or needed if the system has refused to take them. */
void space_forget(struct space *space, struct run run, bool gone);
/* For a stretch that has nothing that the system could take: it has no surplus until it changes. */
void space_excuse(struct space *space, size_t number);
/* Forgets the end of the space, which the caller is about to unmap. */
void space_cut_short(struct space *space, size_t size);

/* The longest part of a run that is fresh. */
struct run space_longest_fresh(const struct space *space, struct run run);

bool space_is_fenced(const struct space *space, struct run run);
/* Drops the lock while it waits. */
void space_await(struct space *space, struct run run);
/* Puts up a fence and drops the lock. */
void space_leave(struct space *space, struct fence *fence);
/* Takes the lock again and lifts the fence. */
void space_return(struct space *space, struct fence *fence);

enum page_state { PAGE_FRESH, PAGE_NEEDED, PAGE_IDLE };

static inline enum page_state space_page_state(const struct space *space, size_t page)
{
    const struct stretch *stretch = &space->stretches[page / STRETCH_PAGES];
    if (!bitmap_get(stretch->held, page % STRETCH_PAGES))
        return PAGE_FRESH;
    return bitmap_get(stretch->idle, page % STRETCH_PAGES) ? PAGE_IDLE : PAGE_NEEDED;
}

static inline struct run run_overlap(struct run a, struct run b)
{
    return (struct run){max_size(a.from, b.from), min_size(a.to, b.to)};
}

static inline size_t run_length(struct run run)
{
    return sub_or_zero(run.to, run.from);
}

static inline struct run stretch_run(size_t number)
{
    return (struct run){number * STRETCH_PAGES, (number + 1) * STRETCH_PAGES};
}

/* The part of a run that lies in a stretch which it reaches, counted from the stretch's start. */
static inline struct run run_in_stretch(struct run run, size_t number)
{
    size_t first = number * STRETCH_PAGES;
    return (struct run){sub_or_zero(run.from, first), min_size(run.to - first, STRETCH_PAGES)};
}

static inline struct run space_run(const struct space *space)
{
    return (struct run){0, space->size >> PAGE_SHIFT};
}

static inline size_t stretch_count(const struct space *space)
{
    return round_up(space->size, HUGE_PAGE) / HUGE_PAGE;
}

static inline char *page_address(const struct space *space, size_t page)
{
    return space->base + (page << PAGE_SHIFT);
}

#endif
