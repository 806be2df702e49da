#include "pages/space.h"

#include "pages/settings.h"

#include <limits.h>

enum {
    /* Idle pages among needed ones cost a system call for each gap, and the gaps of a heap that is
     * being freed are about to merge. So they are a surplus only once they outnumber the others
     * this many times, and fill an eighth of the stretch. */
    SURPLUS_MULTIPLE = 4,
    LEAST_SURPLUS = STRETCH_PAGES / 8,
};

static struct {
    _Alignas(CACHE_LINE) size_t surplus;
} all;

static size_t count;
LARGE_TABLE static struct space *spaces[MAX_SPACES];

void space_register(struct space *space)
{
    spaces[count] = space;
    store_release(count, count + 1);
}

size_t space_count(void)
{
    return load_acquire(count);
}

struct space *space_at(size_t number)
{
    return spaces[number];
}

uintptr_t space_count_address(void)
{
    return (uintptr_t)&count;
}

uintptr_t spaces_address(void)
{
    return (uintptr_t)spaces;
}

size_t spaces_surplus_bytes(void)
{
    return load_relaxed(all.surplus) * PAGE_BYTES;
}

size_t spaces_idle_bytes(void)
{
    size_t pages = 0;
    for (size_t number = 0; number < space_count(); number++)
        pages += load_relaxed(spaces[number]->idle);
    return pages * PAGE_BYTES;
}

size_t spaces_held_bytes(void)
{
    size_t pages = 0;
    for (size_t number = 0; number < space_count(); number++)
        pages += load_relaxed(spaces[number]->needed);
    return pages * PAGE_BYTES + spaces_idle_bytes();
}

static size_t surplus_of(const struct space *space, size_t number)
{
    size_t idle = space->stretches[number].idle_count;
    size_t needed = space->stretches[number].held_count - idle;
    if (unlikely(page_settings.frugal))
        return idle;
    if (needed && (idle < SURPLUS_MULTIPLE * needed || idle < LEAST_SURPLUS))
        return 0;
    return reserve_covers(&space->reserves[number], idle) ? 0 : idle;
}

static OUT_OF_LINE void set_surplus(struct space *space, size_t number, size_t pages)
{
    struct stretch *stretch = &space->stretches[number];
    bitmap_put(space->with_surplus[VACANT], number, pages && pages == stretch->held_count);
    bitmap_put(space->with_surplus[THINLY_USED], number, pages && pages < stretch->held_count);
    store_relaxed(space->surplus, space->surplus + pages - stretch->surplus);
    __atomic_add_fetch(&all.surplus, pages - stretch->surplus, __ATOMIC_RELAXED);
    stretch->surplus = (uint16_t)pages;
}

void space_excuse(struct space *space, size_t number)
{
    set_surplus(space, number, 0);
}

enum change { USE, VACATE, FORGET };

/* `part` counts from the start of the stretch. */
static ALWAYS_INLINE void change_stretch(struct space *space, size_t number, struct run part,
                                         enum change change)
{
    struct stretch *stretch = &space->stretches[number];
    /* Pages are mostly taken when idle and left when needed, so only the others are counted. */
    size_t fresh = 0;
    size_t unusual = 0;
    for (size_t word = part.from / WORD_BITS; word * WORD_BITS < part.to; word++) {
        uint64_t mask = bitmap_mask(word, part.from, part.to);
        uint64_t held = stretch->held[word] & mask;
        uint64_t usual = held & (change == VACATE ? ~stretch->idle[word] : stretch->idle[word]);
        if (usual != mask) {
            fresh += count_bits(mask ^ held);
            unusual += count_bits(mask ^ usual);
        }
        stretch->idle[word] ^= usual;
        if (change == VACATE)
            continue;
        stretch->held[word] ^= change == USE ? mask ^ held : held;
        stretch->old[word] &= ~mask;
    }
    /* How many pages change in each respect. */
    size_t idle = part.to - part.from - unusual;
    size_t held = change == USE ? fresh : change == FORGET ? part.to - part.from - fresh : 0;
    if (change == USE && held && space->reserves[number].returned)
        reserve_note_taken(&space->reserves[number], held);
    if (change == FORGET)
        stretch->outlook = OUTLOOK_UNKNOWN;
    held = change == USE ? held : -held;
    idle = change == VACATE ? idle : -idle;
    stretch->held_count = (uint16_t)(stretch->held_count + held);
    stretch->idle_count = (uint16_t)(stretch->idle_count + idle);
    store_relaxed(space->needed, space->needed + held - idle);
    store_relaxed(space->idle, space->idle + idle);

    size_t surplus = surplus_of(space, number);
    if (surplus || stretch->surplus)
        set_surplus(space, number, surplus);
}

static ALWAYS_INLINE void change_run(struct space *space, struct run run, enum change change)
{
    if (run.from >= run.to)
        return;
    for (size_t number = run.from / STRETCH_PAGES; number * STRETCH_PAGES < run.to; number++)
        change_stretch(space, number, run_in_stretch(run, number), change);
}

void space_use(struct space *space, struct run run)
{
    change_run(space, run, USE);
}

void space_vacate(struct space *space, struct run run)
{
    change_run(space, run, VACATE);
}

void space_forget(struct space *space, struct run run, bool gone)
{
    if (gone) {
        change_run(space, run, FORGET);
        return;
    }
    for (size_t page = run.from; page < run.to; page++)
        if (space_page_state(space, page) == PAGE_IDLE)
            space_use(space, (struct run){page, page + 1});
}

void space_cut_short(struct space *space, size_t size)
{
    for (size_t number = size / HUGE_PAGE; number < stretch_count(space); number++) {
        struct run cut = {size >> PAGE_SHIFT, stretch_run(number).to};
        if (space->stretches[number].held_count)
            space_forget(space, run_overlap(cut, stretch_run(number)), true);
    }
    store_release(space->size, size);
}

struct run space_longest_fresh(const struct space *space, struct run run)
{
    struct run longest = {0, 0};
    struct run latest = {0, 0};
    for (size_t page = run.from; page < run.to;) {
        const struct stretch *stretch = &space->stretches[page / STRETCH_PAGES];
        size_t first = round_down(page, STRETCH_PAGES);
        size_t end = min_size(run.to - first, STRETCH_PAGES);
        size_t from = stretch->held_count == STRETCH_PAGES
                          ? end
                          : bitmap_first(stretch->held, page - first, end, false);
        page = first + bitmap_first(stretch->held, from, end, true);
        latest = (struct run){latest.to == first + from ? latest.from : first + from, page};
        if (run_length(latest) > run_length(longest))
            longest = latest;
    }
    return longest;
}

bool space_is_fenced(const struct space *space, struct run run)
{
    for (const struct fence *fence = space->fences; unlikely(fence); fence = fence->next)
        if (run_length(run_overlap(run, fence->run)))
            return true;
    return false;
}

OUT_OF_LINE void space_await(struct space *space, struct run run)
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
    store_relaxed(space->fences_lifted, space->fences_lifted + 1);
    if (space->has_waiters)
        os_wake(&space->fences_lifted, INT_MAX);
    space->has_waiters = false;
}
