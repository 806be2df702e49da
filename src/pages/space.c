#include "pages/space.h"

#include "pages/budget.h"

#include <limits.h>

/* The budget's totals are shared by all threads, so it hears only of changes this large. */
enum { UNCOUNTED_PAGES = MIB >> PAGE_SHIFT, FRUGAL_UNCOUNTED_PAGES = 16 };

static size_t count;
LARGE_TABLE static struct space *spaces[MAX_SPACES];

void space_register(struct space *space)
{
    spaces[count] = space;
    publish(count, count + 1);
}

size_t space_count(void)
{
    return observe(count);
}

struct space *space_at(size_t number)
{
    return spaces[number];
}

static void tell_budget(struct space *space)
{
    long needed = (long)(space->needed - space->counted_needed);
    long idle = (long)(space->idle - space->counted_idle);
    long least = page_settings.frugal ? FRUGAL_UNCOUNTED_PAGES : UNCOUNTED_PAGES;
    if (needed < least && needed > -least && idle < least && idle > -least)
        return;
    budget_count(needed * (long)PAGE_BYTES, idle * (long)PAGE_BYTES);
    space->counted_needed = space->needed;
    space->counted_idle = space->idle;
}

enum change { USE, VACATE, FORGET };

/* `part` counts from the start of the stretch. */
static ALWAYS_INLINE void change_stretch(struct space *space, size_t number, struct run part,
                                         enum change change)
{
    struct stretch *stretch = &space->stretches[number];
    size_t held = 0; /* how many pages change in each respect */
    size_t idle = 0;
    for (size_t word = part.from / WORD_BITS; word * WORD_BITS < part.to; word++) {
        uint64_t mask = bitmap_mask(word, part.from, part.to);
        if (change == VACATE) {
            mask &= stretch->held[word] & ~stretch->idle[word];
            stretch->idle[word] |= mask;
            idle += count_bits(mask);
            continue;
        }
        uint64_t flips = mask & (change == USE ? ~stretch->held[word] : stretch->held[word]);
        held += flips ? count_bits(flips) : 0;
        idle += count_bits(mask & stretch->idle[word]);
        stretch->held[word] ^= flips;
        stretch->idle[word] &= ~mask;
        stretch->old[word] &= ~mask;
        if (change == FORGET)
            stretch->backed[word] &= ~mask;
    }
    held = change == USE ? held : -held;
    idle = change == VACATE ? idle : -idle;
    stretch->held_count = (uint16_t)(stretch->held_count + held);
    stretch->idle_count = (uint16_t)(stretch->idle_count + idle);
    space->needed += held - idle;
    space->idle += idle;

    bool vacant = stretch->idle_count && stretch->idle_count == stretch->held_count;
    if (vacant != bitmap_get(space->vacant, number)) {
        bitmap_put(space->vacant, number, vacant);
        poke(space->vacant_count, vacant ? space->vacant_count + 1 : space->vacant_count - 1);
    }
}

static struct run within_stretch(struct run run, size_t number)
{
    size_t first = number * STRETCH_PAGES;
    return (struct run){excess(run.from, first), min_size(run.to - first, STRETCH_PAGES)};
}

static ALWAYS_INLINE void change_run(struct space *space, struct run run, enum change change)
{
    if (run.from >= run.to)
        return;
    for (size_t number = run.from / STRETCH_PAGES; number * STRETCH_PAGES < run.to; number++)
        change_stretch(space, number, within_stretch(run, number), change);
    tell_budget(space);
}

void space_use(struct space *space, struct run run)
{
    change_run(space, run, USE);
    space->least_idle = min_size(space->least_idle, space->idle);
}

void space_vacate(struct space *space, struct run run)
{
    if (run.from < run.to)
        poke(space->ageings_left, 2); /* one to mark them as old, and one to find them still so */
    change_run(space, run, VACATE);
    space->most_idle = max_size(space->most_idle, space->idle);
}

void space_forget(struct space *space, struct run run, bool gone)
{
    if (gone) {
        space->returned_end = max_size(space->returned_end, run.to);
        change_run(space, run, FORGET);
        return;
    }
    for (size_t page = run.from; page < run.to; page++)
        if (space_page_state(space, page) == PAGE_IDLE)
            space_use(space, (struct run){page, page + 1});
}

void space_cut_short(struct space *space, size_t size)
{
    change_run(space, (struct run){size >> PAGE_SHIFT, space_run(space).to}, FORGET);
    for (size_t number = round_up(size, HUGE_PAGE) / HUGE_PAGE; number < stretch_count(space);
         number++)
        space->stretches[number] = (struct stretch){0};
    publish(space->size, size);
}

bool space_is_fenced(const struct space *space, struct run run)
{
    for (const struct fence *fence = space->fences; unlikely(fence); fence = fence->next)
        if (run_length(run_overlap(run, fence->run)))
            return true;
    return false;
}

bool space_is_ready(const struct space *space, struct run run)
{
    if (run.from >= run.to)
        return true;
    for (size_t number = run.from / STRETCH_PAGES; number * STRETCH_PAGES < run.to; number++) {
        const struct stretch *stretch = &space->stretches[number];
        struct run part = within_stretch(run, number);
        if (stretch->held_count < STRETCH_PAGES &&
            !bitmap_is_all(stretch->held, part.from, part.to, true))
            return false;
    }
    return !space_is_fenced(space, run);
}

bool space_is_backed(const struct space *space, struct run run)
{
    for (size_t word = run.from / WORD_BITS; run.from < run.to && word * WORD_BITS < run.to; word++)
        if (bitmap_mask(word, run.from, run.to) &
            ~space->stretches[word / STRETCH_WORDS].backed[word % STRETCH_WORDS])
            return false;
    return true;
}

void space_note_backed(struct space *space, struct run run)
{
    for (size_t word = run.from / WORD_BITS; run.from < run.to && word * WORD_BITS < run.to;
         word++) {
        struct stretch *stretch = &space->stretches[word / STRETCH_WORDS];
        stretch->backed[word % STRETCH_WORDS] |=
            bitmap_mask(word, run.from, run.to) & stretch->held[word % STRETCH_WORDS];
    }
}

void space_await(struct space *space, struct run run)
{
    while (space_is_fenced(space, run)) {
        uint32_t lifted = space->fences_lifted;
        space->has_waiters = true;
        lock_release(&space->lock);
        os_sleep_while(&space->fences_lifted, lifted, 0);
        lock_acquire(&space->lock);
    }
}

void space_leave(struct space *space, struct fence *fence)
{
    fence->next = space->fences;
    space->fences = fence;
    holding_begin();
    lock_release(&space->lock);
}

void space_return(struct space *space, struct fence *fence)
{
    lock_acquire(&space->lock);
    holding_end();
    struct fence **link = &space->fences;
    while (*link != fence)
        link = &(*link)->next;
    *link = fence->next;
    poke(space->fences_lifted, space->fences_lifted + 1);
    if (space->has_waiters)
        os_wake(&space->fences_lifted, INT_MAX);
    space->has_waiters = false;
}
