#include "heap/mappings.h"

#include "heap/density.h"

#include <string.h>

enum { REMEMBERED_FREES = 64 };

struct lock mappings_lock;
static struct mapping *table;
static size_t count, capacity;
static const void *freed[REMEMBERED_FREES];
static size_t frees;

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

static bool make_room(void)
{
    if (count < capacity)
        return true;
    size_t bytes = capacity * sizeof *table;
    size_t larger = max_size(2 * bytes, os_page_size());
    struct mapping *moved = table ? os_remap(table, bytes, larger) : os_map(larger);
    if (!moved)
        return false;
    table = moved;
    capacity = larger / sizeof *table;
    return true;
}

static void insert(struct mapping mapping)
{
    size_t at = rank(mapping.start);
    memmove(table + at + 1, table + at, (count++ - at) * sizeof *table);
    table[at] = mapping;
}

static struct mapping extract(const void *start)
{
    size_t at = rank(start);
    if (!at || table[at - 1].start != start)
        return (struct mapping){0};
    struct mapping mapping = table[at - 1];
    memmove(table + at - 1, table + at, (count-- - at) * sizeof *table);
    freed[frees++ % REMEMBERED_FREES] = start;
    return mapping;
}

static void bet_on_huge_pages(struct mapping mapping, size_t new_bytes)
{
    if (huge_pages_allowed() && density_bet(new_bytes))
        os_want_huge_pages(mapping.start, mapping.size, true);
    density_watch(mapping.start, mapping.size);
}

void *mapping_allocate(struct request request)
{
    struct mapping mapping = {NULL, round_up(max_size(request.size, 1), os_page_size())};
    if (!limit_charge(mapping.size))
        return NULL;
    lock_acquire(&mappings_lock);
    if (make_room() && (mapping.start = os_map_aligned(mapping.size, request.alignment)))
        insert(mapping);
    lock_release(&mappings_lock);
    if (!mapping.start)
        limit_refund(mapping.size);
    else if (!request.zero) /* calloc is how programs ask for a sparse table */
        bet_on_huge_pages(mapping, mapping.size);
    return mapping.start;
}

bool mapping_free(void *start)
{
    density_unwatch(start);
    lock_acquire(&mappings_lock);
    struct mapping mapping = extract(start);
    lock_release(&mappings_lock);
    if (!mapping.size)
        return false;
    os_unmap(mapping.start, mapping.size);
    limit_refund(mapping.size);
    return true;
}

void *mapping_resize(void *start, size_t size)
{
    size = round_up(size, os_page_size());
    density_unwatch(start);
    /* Held throughout, or another thread could map the old addresses while they are listed. */
    lock_acquire(&mappings_lock);
    struct mapping old = extract(start);
    struct mapping resized = {NULL, size};
    size_t added = excess(size, old.size);
    if (limit_charge(added)) {
        resized.start = os_remap(start, old.size, size);
        limit_refund(resized.start ? excess(old.size, size) : added);
    }
    insert(resized.start ? resized : old);
    lock_release(&mappings_lock);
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
