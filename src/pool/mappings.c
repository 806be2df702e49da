#include "pool/mappings.h"

#include "os/clock.h"
#include "pages/advice.h"
#include "pages/budget.h"
#include "pages/density.h"

#include <string.h>

/* A pool has room for a few blocks of this size. */
#define POOLED_MAX (2 * GIB)
/* A block like one that was freed this lately is part of a cycle, and a pool keeps its pages. */
#define CYCLE_WITHIN (2 * SECOND)

enum { REMEMBERED_FREES = 64, MOST_BY_CHOICE = 256 };

struct lock mappings_lock;
static struct mapping *table;
static size_t count, capacity, total_bytes, peak_count, peak_bytes;
static size_t places_promised; /* to mappings that are being made or moved */
static const void *freed[REMEMBERED_FREES];
static size_t frees;
static size_t cycle_size;
static uint64_t cycle_seen_at;

static size_t size_in_cycle(void)
{
    return peek(cycle_size) && clock_roughly() < peek(cycle_seen_at) + CYCLE_WITHIN
               ? peek(cycle_size)
               : 0;
}

bool mapping_is_required(struct request request)
{
    return request.size > POOLED_MAX || request.alignment > LARGE_MAX;
}

bool mapping_is_preferred(struct request request)
{
    return request.size > LARGE_MAX && !peek(heap_settings.no_mappings) &&
           peek(count) < MOST_BY_CHOICE && request.size > 2 * size_in_cycle();
}

void mapping_note_cycle(size_t freed_size)
{
    if (page_settings.frugal)
        return;
    poke(cycle_size, max_size(freed_size, size_in_cycle()));
    poke(cycle_seen_at, clock_roughly());
}

/* How many mappings start at or below an address. */
static size_t rank(const void *pointer)
{
    size_t low = 0;
    for (size_t high = count; low < high;) {
        size_t middle = (low + high) / 2;
        if ((uintptr_t)table[middle].start <= (uintptr_t)pointer)
            low = middle + 1;
        else
            high = middle;
    }
    return low;
}

/* Call this without the lock. It changes nothing if another thread is quicker. */
static bool enlarge_table(size_t old_capacity)
{
    size_t bytes = max_size(2 * old_capacity * sizeof *table, os_page_size());
    struct mapping *unused = os_map(bytes);
    if (!unused)
        return false;
    os_populate(unused, bytes);
    lock_acquire(&mappings_lock);
    if (capacity == old_capacity) {
        struct mapping *old = table;
        table = old ? memcpy(unused, old, count * sizeof *table) : unused;
        capacity = bytes / sizeof *table;
        unused = old;
        bytes = old_capacity * sizeof *table;
    }
    lock_release(&mappings_lock);
    if (unused)
        os_unmap(unused, bytes);
    return true;
}

static bool promise_place(void)
{
    for (;;) {
        lock_acquire(&mappings_lock);
        size_t known_capacity = capacity;
        bool has_place = count + places_promised < capacity;
        places_promised += has_place;
        lock_release(&mappings_lock);
        if (has_place || !enlarge_table(known_capacity))
            return has_place;
    }
}

/* Uses up a promise, also where there is nothing to put in the place. */
static void insert(struct mapping mapping)
{
    lock_acquire(&mappings_lock);
    places_promised--;
    if (mapping.start) {
        size_t at = rank(mapping.start);
        memmove(table + at + 1, table + at, (count - at) * sizeof *table);
        table[at] = mapping;
        poke(count, count + 1);
        total_bytes += mapping.size;
        peak_count = max_size(peak_count, count);
        peak_bytes = max_size(peak_bytes, total_bytes);
    }
    lock_release(&mappings_lock);
}

/* Takes a mapping out of the table before its addresses can become another's. */
static struct mapping extract(const void *start, bool will_return)
{
    struct mapping mapping = {0};
    lock_acquire(&mappings_lock);
    size_t at = rank(start);
    if (at && table[at - 1].start == start) {
        mapping = table[at - 1];
        memmove(table + at - 1, table + at, (count - at) * sizeof *table);
        poke(count, count - 1);
        total_bytes -= mapping.size;
        places_promised += will_return;
        freed[frees++ % REMEMBERED_FREES] = start;
    }
    lock_release(&mappings_lock);
    if (mapping.size > SURELY_DENSE)
        density_judge(mapping.start, mapping.size);
    return mapping;
}

/* One advice for all of it, since mremap cannot move a mapping that advice has split. */
static void bet_on_huge_pages(struct mapping mapping, size_t new_bytes)
{
    if (huge_pages_allowed())
        os_want_huge_pages(mapping.start, mapping.size, density_bet(mapping.size, new_bytes));
}

void *mapping_allocate(struct request request)
{
    struct mapping mapping = {NULL, round_up(max_size(request.size, 1), os_page_size())};
    if (!limit_charge(mapping.size))
        return NULL;
    if (promise_place()) {
        mapping.start = os_map_aligned(mapping.size, request.alignment);
        insert(mapping);
    }
    if (!mapping.start) {
        limit_refund(mapping.size);
        return NULL;
    }
    budget_count((long)mapping.size, 0);
    if (!request.zero) /* calloc is how programs ask for a sparse table */
        bet_on_huge_pages(mapping, mapping.size);
    return mapping.start;
}

bool mapping_free(void *start)
{
    struct mapping mapping = extract(start, false);
    if (!mapping.size)
        return false;
    os_unmap(mapping.start, mapping.size);
    limit_refund(mapping.size);
    budget_count(-(long)mapping.size, 0);
    if (mapping.size > LARGE_MAX && density_of(mapping.size) == DENSITY_DENSE) {
        budget_note_payment(mapping.size);
        mapping_note_cycle(mapping.size);
    }
    return true;
}

void *mapping_resize(void *start, size_t size)
{
    struct mapping old = extract(start, true);
    if (!old.size)
        return NULL;
    struct mapping resized = {NULL, round_up(size, os_page_size())};
    size_t added = excess(resized.size, old.size);
    if (limit_charge(added)) {
        resized.start = os_remap(start, old.size, resized.size);
        limit_refund(resized.start ? excess(old.size, resized.size) : added);
    }
    insert(resized.start ? resized : old);
    if (resized.start)
        budget_count((long)resized.size - (long)old.size, 0);
    if (resized.start && added)
        bet_on_huge_pages(resized, added);
    return resized.start;
}

struct mapping mapping_around(const void *pointer)
{
    lock_acquire(&mappings_lock);
    size_t at = rank(pointer);
    struct mapping mapping = at ? table[at - 1] : (struct mapping){0};
    lock_release(&mappings_lock);
    return (uintptr_t)pointer - (uintptr_t)mapping.start < mapping.size ? mapping
                                                                        : (struct mapping){0};
}

struct mapping mapping_after(const void *pointer)
{
    lock_acquire(&mappings_lock);
    size_t at = rank(pointer);
    struct mapping mapping = at < count ? table[at] : (struct mapping){0};
    lock_release(&mappings_lock);
    return mapping;
}

bool mapping_was_freed(const void *pointer)
{
    bool found = false;
    lock_acquire(&mappings_lock);
    for (size_t i = 0; i < REMEMBERED_FREES; i++)
        found |= freed[i] == pointer;
    lock_release(&mappings_lock);
    return found;
}

struct mapping_totals mapping_totals(void)
{
    lock_acquire(&mappings_lock);
    struct mapping_totals totals = {count, total_bytes, peak_count, peak_bytes};
    lock_release(&mappings_lock);
    return totals;
}
