#include "pages/release.h"

#include "pages/settings.h"

/* The surplus that may stay, so that small programs make no system calls. */
#define ALLOWANCE (4 * MIB)
#define FRUGAL_ALLOWANCE (256 * KIB)

enum {
    SHORTEST_ROUND = 200, /* milliseconds */
    /* One step makes at most this many system calls, or looks at this many stretches. */
    RUNS_PER_STEP = 8,
    STRETCHES_PER_STEP = 64,
    /* A step counts for at least this many pages of what a free has to give back. */
    LEAST_STEP = STRETCH_PAGES / 8,
    /* A huge page is not split for fewer old pages. */
    LEAST_TO_SPLIT = STRETCH_PAGES / 16,
};

/* The work of one step, all in one stretch. */
struct step {
    struct run runs[RUNS_PER_STEP];
    size_t count;
};

/* Finds runs of chosen pages. Fresh ones between them come along, which saves calls. */
static struct step find_runs(const struct space *space, size_t number, const uint64_t *chosen)
{
    uint64_t spare[STRETCH_WORDS];
    for (size_t word = 0; word < STRETCH_WORDS; word++)
        spare[word] = chosen[word] | ~space->stretches[number].held[word];
    size_t first = number * STRETCH_PAGES;
    size_t end = run_length(run_overlap(stretch_run(number), space_run(space)));
    size_t unit = os_page_size() >> PAGE_SHIFT;
    struct step step = {0};
    for (size_t at = 0; at < end && step.count < RUNS_PER_STEP;) {
        size_t from = bitmap_first(spare, at, end, true);
        at = bitmap_first(spare, from, end, false);
        struct run run = {round_up(from, unit), round_down(at, unit)};
        if (run_length(run) && !bitmap_is_all(chosen, run.from, run.to, false))
            step.runs[step.count++] = (struct run){first + run.from, first + run.to};
    }
    return step;
}

/* Returns how many idle pages it has dealt with. Drops the lock in between. */
static size_t take_step(struct space *space, size_t number, bool only_old)
{
    struct stretch *stretch = &space->stretches[number];
    if (space_is_fenced(space, stretch_run(number)))
        return 0;
    struct step step = find_runs(space, number, only_old ? stretch->old : stretch->idle);
    if (!step.count) {
        if (!only_old)
            space_excuse(space, number);
        return 0;
    }
    size_t first = number * STRETCH_PAGES;
    size_t idle_page =
        first + bitmap_first(stretch->idle, step.runs[0].from - first, STRETCH_PAGES, true);
    bool is_whole = run_length(step.runs[0]) == STRETCH_PAGES;
    if (stretch->huge)
        step.count = 1; /* splitting is most of a step's work */
    stretch->huge = false;
    millis idle_since = only_old ? stretch->aged_at : millis_now();

    bool gone[RUNS_PER_STEP];
    struct fence fence = {.run = {step.runs[0].from, step.runs[step.count - 1].to}};
    space_leave(space, &fence);
    if (!is_whole && os_huge_pages != HUGE_PAGES_REFUSED)
        os_split_huge_page(page_address(space, idle_page));
    for (size_t i = 0; i < step.count; i++)
        gone[i] = os_discard(page_address(space, step.runs[i].from),
                             run_length(step.runs[i]) * PAGE_BYTES);
    bool real = os_discards_are_real();
    space_return(space, &fence);

    size_t before = space->idle;
    for (size_t i = 0; i < step.count; i++)
        space_forget(space, step.runs[i], gone[i] && real);
    reserve_note_returned(&space->reserves[number], before - space->idle, idle_since);
    return before - space->idle;
}

bool release_all(struct space *space)
{
    bool any = false;
    for (size_t number = 0; number * HUGE_PAGE < load_acquire(space->size); number++) {
        lock_acquire(&space->lock);
        /* The bound is for when other threads go on freeing. */
        for (size_t steps = 0; steps < STRETCH_PAGES / RUNS_PER_STEP; steps++) {
            space_await(space, stretch_run(number));
            if (!space->stretches[number].idle_count || !take_step(space, number, false))
                break;
            any = true;
        }
        space->reserves[number].kept = space->reserves[number].returned = 0;
        lock_release(&space->lock);
    }
    return any;
}

bool release_is_due(void)
{
    return sub_or_zero(spaces_surplus_bytes(), load_relaxed(page_settings.keep_bytes)) >
           (page_settings.frugal ? FRUGAL_ALLOWANCE : ALLOWANCE);
}

/* From the top down, since first fit will want the low ones first. */
static size_t step_in_any_space(enum surplus_kind kind)
{
    size_t pages = 0;
    for (size_t number = space_count(); number-- && !pages;) {
        struct space *space = space_at(number);
        if (!load_relaxed(space->surplus))
            continue;
        lock_acquire(&space->lock);
        for (size_t end = stretch_count(space);
             !pages && (end = bitmap_last_end(space->with_surplus[kind], end));)
            pages = take_step(space, --end, false);
        lock_release(&space->lock);
    }
    return pages;
}

bool release_surplus(size_t freed_bytes)
{
    size_t returned = 0;
    while (returned * PAGE_BYTES <= freed_bytes && release_is_due()) {
        size_t pages = step_in_any_space(VACANT);
        if (!pages && !(pages = step_in_any_space(THINLY_USED)))
            break;
        returned += max_size(pages, page_settings.frugal ? 0 : LEAST_STEP);
    }
    return returned;
}

static bool is_worth_a_step(const struct stretch *stretch, const uint64_t *chosen)
{
    size_t pages = 0;
    for (size_t word = 0; word < STRETCH_WORDS; word++)
        pages += count_bits(chosen[word]);
    size_t keep = load_relaxed(page_settings.keep_bytes);
    return pages >= (stretch->huge ? LEAST_TO_SPLIT : 1) &&
           (!keep || spaces_idle_bytes() - pages * PAGE_BYTES >= keep);
}

/* True if it has given pages back, and the stretch may have more. */
static bool age_stretch(struct space *space, size_t number, millis now, struct ageing *ageing)
{
    struct stretch *stretch = &space->stretches[number];
    const struct reserve *reserve = &space->reserves[number];
    if (!stretch->idle_count || !is_worth_a_step(stretch, stretch->idle))
        return false;
    size_t round = reserve_covers(reserve, stretch->idle_count) ? reserve->round : 0;
    if (now - stretch->aged_at < max_size(round, SHORTEST_ROUND)) {
        ageing->has_seen_idle = true;
        return false;
    }
    if (is_worth_a_step(stretch, stretch->old) && take_step(space, number, true))
        return true;
    for (size_t word = 0; word < STRETCH_WORDS; word++) {
        ageing->has_seen_idle |= stretch->old[word] != stretch->idle[word];
        stretch->old[word] = stretch->idle[word];
    }
    stretch->aged_at = now;
    return false;
}

void release_age_step(struct ageing *ageing)
{
    struct space *space = space_at(ageing->spaces_left - 1);
    millis now = millis_now();
    lock_acquire(&space->lock);
    size_t left = space->idle ? min_size(ageing->stretches_left, stretch_count(space)) : 0;
    for (size_t looks = 0; looks < STRETCHES_PER_STEP && left; looks++, left--)
        if (age_stretch(space, left - 1, now, ageing))
            break;
    lock_release(&space->lock);
    ageing->stretches_left = left ? left : SIZE_MAX;
    ageing->spaces_left -= !left;
}
