#include "pages/claim.h"

#include "pages/advice.h"
#include "pages/budget.h"
#include "pages/density.h"

/* Below these sizes a space is frugal with pages; above them it is frugal with faults. */
enum {
    AHEAD_FROM_PAGES = 512 * KIB >> PAGE_SHIFT,
    HUGE_FROM_PAGES = 4 * MIB >> PAGE_SHIFT,
    /* Small blocks get their fresh pages in groups of this many. */
    AHEAD_PAGES = 8,
};

struct zeros {
    struct run longest, latest;
    size_t count;
};

static const uint64_t *held_bits(const struct space *space, size_t page)
{
    return space->stretches[page / STRETCH_PAGES].held;
}

/* Notes the fresh pages of a run that lies in one stretch, and returns the run that spans them. */
static struct run survey_fresh(const struct space *space, struct run part, struct zeros *zeros)
{
    const uint64_t *held = held_bits(space, part.from);
    size_t first = round_down(part.from, STRETCH_PAGES);
    struct run span = {part.to, part.from};
    for (struct run run = {0, part.from};;) {
        run.from = first + bitmap_first(held, run.to - first, part.to - first, false);
        run.to = first + bitmap_first(held, run.from - first, part.to - first, true);
        if (!run_length(run))
            return span;
        span = (struct run){min_size(span.from, run.from), run.to};
        zeros->count += run_length(run);
        zeros->latest.from = zeros->latest.to == run.from ? zeros->latest.from : run.from;
        zeros->latest.to = run.to;
        if (run_length(zeros->latest) > run_length(zeros->longest))
            zeros->longest = zeros->latest;
    }
}

static void populate(const struct space *space, struct run run)
{
    os_populate(page_address(space, run.from), run_length(run) * PAGE_BYTES);
}

static bool could_be_huge(const struct space *space, size_t number)
{
    struct run whole = stretch_run(number);
    return !space->stretches[number].held_count && whole.from >= HUGE_FROM_PAGES &&
           whole.to <= space_run(space).to && (uintptr_t)space->base % HUGE_PAGE == 0 &&
           huge_pages_allowed();
}

/* A stretch that lies wholly inside a block is left to fault when the program gets to it. */
static void make_huge(struct space *space, size_t number, struct run part)
{
    struct fence fence = {.run = stretch_run(number)};
    struct stretch *stretch = &space->stretches[number];
    bool has_page_table = stretch->was_used;
    stretch->huge = stretch->was_used = true;
    space_use(space, fence.run);
    space_vacate(space, (struct run){fence.run.from, part.from});
    space_vacate(space, (struct run){part.to, fence.run.to});
    if (!space->has_huge_pages)
        budget_allow_for_huge_page();
    space->has_huge_pages = true;
    struct advice advice = advice_plan(space, number, true);

    space_leave(space, &fence);
    if (has_page_table) /* which would make the kernel fault in small pages */
        os_discard(page_address(space, fence.run.from), HUGE_PAGE);
    advice_apply(space, advice);
    bool is_shared = run_length(part) < STRETCH_PAGES;
    if (is_shared)
        populate(space, fence.run);
    space_return(space, &fence);
    if (is_shared)
        space_note_backed(space, fence.run);
}

/* Adds idle pages to the end of a run of fresh ones. */
static struct run reach_ahead(struct space *space, struct run fresh)
{
    struct run ahead = {fresh.to, fresh.to};
    while (ahead.to % AHEAD_PAGES && ahead.to < space_run(space).to &&
           space_page_state(space, ahead.to) == PAGE_FRESH)
        ahead.to++;
    space_use(space, ahead);
    space_vacate(space, ahead);
    return (struct run){fresh.from, ahead.to};
}

void space_back(struct space *space, struct run run)
{
    lock_release(&space->lock);
    populate(space, run);
    lock_acquire(&space->lock);
    space_note_backed(space, run);
}

/* Claims a part that lies in one stretch. Returns how many other pages that made resident. */
static size_t claim_part(struct space *space, struct run part, size_t block_size,
                         struct zeros *zeros)
{
    size_t number = part.from / STRETCH_PAGES;
    space_await(space, part);
    struct run fresh = survey_fresh(space, part, zeros);
    if (could_be_huge(space, number) && density_bet(block_size, HUGE_PAGE)) {
        make_huge(space, number, part);
        return STRETCH_PAGES - run_length(part);
    }
    space->stretches[number].was_used = true;
    space_use(space, part);
    if (!run_length(fresh) || space->needed < AHEAD_FROM_PAGES || page_settings.frugal ||
        density_of(block_size) != DENSITY_DENSE ||
        !density_bet(block_size, run_length(fresh) * PAGE_BYTES))
        return 0;
    struct run all = block_size <= SURELY_DENSE ? reach_ahead(space, fresh) : fresh;
    space_back(space, all);
    return all.to - fresh.to;
}

struct run space_claim(struct space *space, struct run run, size_t block_size)
{
    struct zeros zeros = {0};
    size_t others = 0;
    bool is_return = run.from < space->returned_end;
    for (size_t page = run.from; page < run.to; page = round_up(page + 1, STRETCH_PAGES))
        others += claim_part(space, run_overlap(run, stretch_run(page / STRETCH_PAGES)), block_size,
                             &zeros);
    if (is_return && zeros.count && density_of(block_size) != DENSITY_SPARSE)
        budget_note_fresh((zeros.count + others) * PAGE_BYTES, block_size);
    return zeros.longest;
}
