#include "pages/warm.h"

#include "os/clock.h"
#include "pages/settings.h"

/* Larger blocks are left to fault as the program gets to their pages, so that no call is long. */
#define LARGEST_WARMED (32 * MIB)

enum {
    /* Below these sizes a space is frugal with pages; above them it is frugal with faults. */
    GROUPS_FROM_PAGES = 512 * KIB >> PAGE_SHIFT,
    HUGE_FROM_PAGES = 4 * MIB >> PAGE_SHIFT,
    GROUP_PAGES = 16,
    SAMPLES = 8,
};

/* With larger base pages a huge page is 32 MiB or more, which is too much to bet. */
static bool could_be_huge(const struct space *space, size_t number)
{
    struct run whole = stretch_run(number);
    return whole.from >= HUGE_FROM_PAGES && whole.to <= space_run(space).to &&
           (uintptr_t)space->base % HUGE_PAGE == 0 && os_huge_pages == HUGE_PAGES_ASKED_FOR &&
           os_page_size() == PAGE_BYTES;
}

/* The advice is taken back at once. The huge page stays, but the mapping is whole again, and the
 * kernel will not fill the gaps that are later made in it. */
static void make_huge(struct space *space, size_t number)
{
    struct fence fence = {.run = stretch_run(number)};
    char *start = page_address(space, fence.run.from);
    space->stretches[number].huge = true;
    space_use(space, fence.run);
    space_vacate(space, fence.run);
    bool was_used = space->reserves[number].idle_since;

    space_leave(space, &fence);
    if (was_used) /* before Linux 6.14 its table of small pages is still there, and in the way */
        os_renew(start, HUGE_PAGE);
    os_want_huge_pages(start, HUGE_PAGE, true);
    *(volatile char *)start = 0;
    os_want_huge_pages(start, HUGE_PAGE, false);
    os_populate(start, HUGE_PAGE); /* in case the kernel had no huge page */
    space_return(space, &fence);
}

/* Goes on to the end of a group, as far as the pages are fresh. */
static void populate(struct space *space, struct run fresh)
{
    while (fresh.to % GROUP_PAGES && fresh.to < space_run(space).to &&
           space_page_state(space, fresh.to) == PAGE_FRESH)
        fresh.to++;
    space_use(space, fresh);
    space_vacate(space, fresh);
    lock_release(&space->lock);
    os_populate(page_address(space, fresh.from), run_length(fresh) * PAGE_BYTES);
    lock_acquire(&space->lock);
}

bool warm_step(struct space *space, struct run run, size_t block_size)
{
    if (unlikely(space_is_fenced(space, run))) {
        space_await(space, run);
        return true;
    }
    if (run.from >= run.to || block_size > LARGEST_WARMED || page_settings.frugal)
        return false;
    bool is_sure = block_size <= SURELY_WRITTEN;
    for (size_t number = run.from / STRETCH_PAGES; number * STRETCH_PAGES < run.to; number++) {
        if (!space->stretches[number].held_count && could_be_huge(space, number) &&
            (is_sure || reserve_expects_full(&space->reserves[number])) &&
            !space_is_fenced(space, stretch_run(number))) {
            make_huge(space, number);
            return true;
        }
    }
    if (!is_sure || space->needed < GROUPS_FROM_PAGES)
        return false;
    struct run fresh = space_longest_fresh(space, run);
    if (run_length(fresh))
        populate(space, fresh);
    return run_length(fresh);
}

static bool was_written(const char *page)
{
    if (!os_is_readable(page)) /* a stack may have left its guard page behind */
        return false;
    for (size_t at = 0; at < PAGE_BYTES; at += sizeof(uint64_t))
        if (*(const volatile uint64_t *)(page + at))
            return true;
    return false;
}

bool warm_finds_full(const struct space *space, size_t number)
{
    /* An odd stride, so that a program that touches every nth page is not met. */
    const size_t stride = STRETCH_PAGES / SAMPLES - 3;
    for (size_t sample = 1; sample <= SAMPLES; sample++)
        if (!was_written(page_address(space, number * STRETCH_PAGES + sample * stride)))
            return false;
    return true;
}
