#include "pages/release.h"

#include "os/clock.h"
#include "pages/advice.h"
#include "pages/budget.h"

#include <string.h>

/* Pages age quickly while few of the idle ones come and go, and slowly otherwise: a program that is
 * in a cycle is likely to come back for them. */
#define QUIET_AGEING_INTERVAL (200 * MILLISECOND)
#define BUSY_AGEING_INTERVAL (2 * SECOND)

enum {
    QUIET_SHARE = 4,
    /* One step makes at most this many system calls, or looks at this many stretches. */
    RUNS_PER_STEP = 8,
    STRETCHES_PER_STEP = 256,
    /* A stretch is worth a step with this many pages to give: to pay a debt, and to split a huge
     * page for age alone. */
    LEAST_FOR_DEBT = STRETCH_PAGES / 8,
    LEAST_TO_SPLIT = STRETCH_PAGES / 16,
};

/* The work of one step, all in one stretch. */
struct step {
    struct run runs[RUNS_PER_STEP];
    size_t count;
};

/* Finds runs of chosen pages. Fresh ones between them come along, which saves calls. */
static struct step find_runs(const struct stretch *stretch, const uint64_t *chosen, struct run part)
{
    uint64_t spare[STRETCH_WORDS];
    for (size_t word = 0; word < STRETCH_WORDS; word++)
        spare[word] = chosen[word] | ~stretch->held[word];
    size_t first = round_down(part.from, STRETCH_PAGES);
    size_t end = part.to - first;
    size_t unit = os_page_size() >> PAGE_SHIFT;
    struct step step = {0};
    for (size_t at = part.from - first; at < end && step.count < RUNS_PER_STEP;) {
        size_t from = bitmap_first(spare, at, end, true);
        at = bitmap_first(spare, from, end, false);
        struct run run = {round_up(from, unit), round_down(at, unit)};
        if (run_length(run) && !bitmap_is_all(chosen, run.from, run.to, false))
            step.runs[step.count++] = (struct run){first + run.from, first + run.to};
    }
    return step;
}

/* Returns how many idle pages it has dealt with. Drops the lock in between. */
static size_t take_step(struct space *space, struct run part, bool only_old)
{
    size_t number = part.from / STRETCH_PAGES;
    struct stretch *stretch = &space->stretches[number];
    if (space_is_fenced(space, stretch_run(number)))
        return 0;
    struct step step = find_runs(stretch, only_old ? stretch->old : stretch->idle, part);
    if (!step.count)
        return 0;
    bool is_partial = run_length(step.runs[0]) < STRETCH_PAGES;
    size_t first = number * STRETCH_PAGES;
    size_t idle_page =
        first + bitmap_first(stretch->idle, step.runs[0].from - first, STRETCH_PAGES, true);
    if (is_partial && stretch->huge) {
        step.count = 1;                                     /* splitting is most of a step's work */
        memset(stretch->backed, 0, sizeof stretch->backed); /* it also drops the pages of zeros */
    }
    stretch->huge = false;
    /* Or the kernel would fill the gaps again, to make a huge page whole. */
    struct advice advice = advice_plan(space, number, false);

    bool gone[RUNS_PER_STEP];
    struct fence fence = {.run = {step.runs[0].from, step.runs[step.count - 1].to}};
    space_leave(space, &fence);
    advice_apply(space, advice);
    if (is_partial && huge_pages_allowed())
        os_split_huge_page(page_address(space, idle_page));
    for (size_t i = 0; i < step.count; i++)
        gone[i] = os_discard(page_address(space, step.runs[i].from),
                             run_length(step.runs[i]) * PAGE_BYTES);
    bool real = os_discards_are_real();
    space_return(space, &fence);

    size_t before = space->idle;
    for (size_t i = 0; i < step.count; i++)
        space_forget(space, step.runs[i], gone[i] && real);
    return before - space->idle;
}

static size_t step_in_stretch(struct space *space, size_t number, bool only_old)
{
    return take_step(space, run_overlap(stretch_run(number), space_run(space)), only_old);
}

bool release_run(struct space *space, struct run run)
{
    bool any = false;
    for (size_t page = run.from; page < run.to; page = round_up(page + 1, STRETCH_PAGES)) {
        struct run whole = stretch_run(page / STRETCH_PAGES);
        /* The bound is for when other threads go on freeing. */
        for (size_t steps = 0; steps < STRETCH_PAGES / RUNS_PER_STEP; steps++) {
            space_await(space, whole);
            struct run part = run_overlap(run_overlap(run, whole), space_run(space));
            if (!run_length(part) || !space->stretches[page / STRETCH_PAGES].idle_count ||
                !take_step(space, part, false))
                break;
            any = true;
        }
    }
    return any;
}

/* From the top down, since first fit will want the low ones first. */
static size_t release_vacant(struct space *space)
{
    size_t pages = 0;
    for (size_t end = stretch_count(space); !pages && (end = bitmap_last_end(space->vacant, end));)
        pages = step_in_stretch(space, --end, false);
    return pages;
}

/* The hand goes round from the top down. After a whole turn with no find, it rests until clearly
 * more is idle. */
static size_t release_scattered(struct space *space)
{
    space->hopeless_idle = min_size(space->hopeless_idle, space->idle);
    if (space->idle <= space->hopeless_idle + space->hopeless_idle / 8)
        return 0;
    size_t least = page_settings.frugal ? 1 : LEAST_FOR_DEBT;
    for (size_t looks = 0; looks < STRETCHES_PER_STEP; looks++, space->hand--) {
        if (!space->hand || space->hand > stretch_count(space))
            space->hand = stretch_count(space);
        size_t number = space->hand - 1;
        size_t pages = space->stretches[number].idle_count >= least
                           ? step_in_stretch(space, number, false)
                           : 0;
        space->fruitless_steps = pages ? 0 : space->fruitless_steps + 1;
        if (pages)
            return pages;
        if (space->fruitless_steps > stretch_count(space)) {
            space->fruitless_steps = 0;
            space->hopeless_idle = space->idle;
            break;
        }
    }
    return 0;
}

static size_t pay_from_any_space(size_t (*pay)(struct space *space), bool needs_vacant)
{
    size_t pages = 0;
    for (size_t number = space_count(); number-- && !pages;) {
        struct space *space = space_at(number);
        if (needs_vacant && !peek(space->vacant_count))
            continue;
        lock_acquire(&space->lock);
        pages = pay(space);
        lock_release(&space->lock);
    }
    return pages * PAGE_BYTES;
}

enum payment release_excess(size_t freed_bytes)
{
    size_t paid = 0;
    for (enum debt debt; (debt = budget_debt());) {
        if (paid > freed_bytes)
            return MORE_TO_PAY;
        size_t bytes = pay_from_any_space(release_vacant, true);
        if (!bytes && debt == DEBT_SEVERE)
            bytes = pay_from_any_space(release_scattered, false);
        if (!bytes)
            break;
        budget_note_payment(bytes);
        paid += max_size(bytes, page_settings.frugal ? 0 : LEAST_FOR_DEBT * PAGE_BYTES);
    }
    return paid ? ALL_PAID : NOTHING_PAID;
}

static struct {
    size_t spaces_left, released_pages;
    uint64_t checked_at, ended_at;
} ageing;

bool release_plan_ageing(uint64_t now)
{
    bool is_due = !ageing.spaces_left &&
                  now >= max_size(ageing.checked_at, ageing.ended_at) + QUIET_AGEING_INTERVAL;
    bool any = false;
    size_t idle = 0;
    size_t swing = 0;
    for (size_t number = 0; number < space_count(); number++) {
        struct space *space = space_at(number);
        lock_acquire(&space->lock);
        any |= space->ageings_left && space->idle;
        idle += space->idle * PAGE_BYTES;
        swing += excess(space->most_idle, space->least_idle) * PAGE_BYTES;
        if (is_due)
            space->least_idle = space->most_idle = space->idle;
        lock_release(&space->lock);
    }
    if (!is_due)
        return any || ageing.spaces_left;
    bool quiet = swing <= idle / QUIET_SHARE;
    ageing.checked_at = now;
    if (peek(page_settings.keep_bytes) > idle)
        return false;
    if (!ageing.ended_at)
        ageing.ended_at = now;
    if (quiet || now >= ageing.ended_at + BUSY_AGEING_INTERVAL)
        ageing.spaces_left = space_count();
    return any;
}

static bool has_old_pages_to_give(const struct stretch *stretch)
{
    size_t old = 0;
    for (size_t word = 0; word < STRETCH_WORDS; word++)
        old += count_bits(stretch->old[word]);
    return old >= (stretch->huge ? LEAST_TO_SPLIT : 1);
}

/* Returns false when the visit of this space is over. */
static bool age_space(struct space *space)
{
    if (!space->ageing_hand) {
        if (!space->ageings_left)
            return false;
        poke(space->ageings_left, (uint8_t)(space->ageings_left - 1));
        space->ageing_hand = SIZE_MAX;
    }
    space->ageing_hand = min_size(space->ageing_hand, stretch_count(space));
    for (size_t looks = 0; looks < STRETCHES_PER_STEP && space->ageing_hand; looks++) {
        size_t number = space->ageing_hand - 1;
        struct stretch *stretch = &space->stretches[number];
        size_t pages = stretch->idle_count && has_old_pages_to_give(stretch)
                           ? step_in_stretch(space, number, true)
                           : 0;
        ageing.released_pages += pages;
        if (pages)
            return true;
        stretch = &space->stretches[number]; /* the table may have moved */
        for (size_t word = 0; word < STRETCH_WORDS; word++)
            stretch->old[word] = stretch->idle[word];
        space->ageing_hand--;
    }
    return space->ageing_hand;
}

bool release_age_step(void)
{
    if (!ageing.spaces_left)
        return false;
    struct space *space = space_at(ageing.spaces_left - 1);
    lock_acquire(&space->lock);
    ageing.spaces_left -= !age_space(space);
    lock_release(&space->lock);
    if (!ageing.spaces_left) {
        budget_age(ageing.released_pages * PAGE_BYTES);
        ageing.released_pages = 0;
        ageing.ended_at = clock_roughly();
    }
    return true;
}
