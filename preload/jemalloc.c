/* jemalloc's own calls, so that a program that is linked with it has one heap. Flags that name an
 * arena or a cache are ignored. */
#include "calls.h"
#include "heap/heap.h"
#include "heap/survey.h"
#include "os/files.h"
#include "pages/space.h"
#include "preload.h"
#include "text/text.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#ifndef MEMMGR_STATIC
enum { ALIGNMENT_SHIFT_MASK = 0x3F, ZERO = 0x40 };

static size_t alignment_of(int flags)
{
    return (size_t)1 << (flags & ALIGNMENT_SHIFT_MASK);
}

EXPORTED(void *, mallocx, size_t size, int flags)
{
    if (likely(!(flags & (ALIGNMENT_SHIFT_MASK | ZERO))))
        return allocate(size);
    return resize_aligned(NULL, size, alignment_of(flags), flags & ZERO);
}

EXPORTED(void *, rallocx, void *block, size_t size, int flags)
{
    return resize_aligned(block, size, alignment_of(flags), flags & ZERO);
}

/* It may always decline to resize. */
EXPORTED(size_t, xallocx, void *block, size_t size, size_t extra, int flags)
{
    (void)size, (void)extra, (void)flags;
    return usable_size(block);
}

EXPORTED(size_t, sallocx, const void *block, int flags)
{
    (void)flags;
    return usable_size(block);
}

EXPORTED(void, dallocx, void *block, int flags)
{
    (void)flags;
    release(block);
}

EXPORTED(void, sdallocx, void *block, size_t size, int flags)
{
    (void)size, (void)flags;
    release(block);
}

EXPORTED(size_t, nallocx, size_t size, int flags)
{
    (void)flags;
    return sure_size(size);
}

enum control { EPOCH, ALLOCATED, ACTIVE, RESIDENT, MAPPED, ARENAS, PURGE, CONTROLS };

/* `#` stands for a number. */
static const char names[CONTROLS][16] = {"epoch",          "stats.allocated", "stats.active",
                                         "stats.resident", "stats.mapped",    "arenas.narenas",
                                         "arena.#.purge"};

static bool matches(const char *name, const char *pattern)
{
    for (; *pattern; pattern++) {
        const char *from = name;
        while (*pattern == '#' && *name >= '0' && *name <= '9')
            name++;
        if (name == from && (*pattern == '#' || *name++ != *pattern))
            return false;
    }
    return !*name;
}

static enum control control_named(const char *name)
{
    enum control control = EPOCH;
    while (control < CONTROLS && !matches(name, names[control]))
        control++;
    return control;
}

static size_t figure(enum control control, const struct survey *totals)
{
    size_t resident =
        max_size(spaces_held_bytes() + totals->mappings.bytes, totals->stats.live_bytes);
    if (control == ACTIVE)
        return max_size(sub_or_zero(resident, totals->stats.reserve_bytes),
                        totals->stats.live_bytes);
    if (control == RESIDENT)
        return resident;
    return control == ALLOCATED ? totals->stats.live_bytes : totals->stats.mapped_bytes;
}

static int answer(void *old, size_t *old_size, const void *value, size_t size)
{
    if (!old || !old_size)
        return 0;
    bool fits = *old_size == size;
    *old_size = min_size(*old_size, size);
    memcpy(old, value, *old_size);
    return fits ? 0 : EINVAL;
}

/* Figures are always fresh, so the epoch only counts. */
static int serve(size_t control, void *old, size_t *old_size, const void *wanted,
                 size_t wanted_size)
{
    static uint64_t epoch = 1;
    if (control >= CONTROLS)
        return ENOENT;
    if (control == EPOCH) {
        if (wanted && wanted_size != sizeof epoch)
            return EINVAL;
        uint64_t now = __atomic_add_fetch(&epoch, wanted != NULL, __ATOMIC_RELAXED);
        return answer(old, old_size, &now, sizeof now);
    }
    if (wanted || wanted_size || (control == PURGE && old))
        return EPERM;
    if (control == PURGE) {
        heap_trim();
        return 0;
    }
    if (control == ARENAS)
        return answer(old, old_size, &(unsigned){1}, sizeof(unsigned));
    struct survey totals = survey_totals();
    return answer(old, old_size, &(size_t){figure((enum control)control, &totals)}, sizeof(size_t));
}

EXPORTED(int, mallctl, const char *name, void *old, size_t *old_size, void *wanted,
         size_t wanted_size)
{
    return serve(control_named(name), old, old_size, wanted, wanted_size);
}

/* A name has a number for each part, and a caller may change an arena's. The first says it all. */
EXPORTED(int, mallctlnametomib, const char *name, size_t *numbers, size_t *count)
{
    enum control control = control_named(name);
    size_t parts = control == EPOCH ? 1 : 2 + (control == PURGE);
    if (control == CONTROLS || *count < parts)
        return ENOENT;
    for (*count = 0; *count < parts; ++*count)
        numbers[*count] = *count ? 0 : control;
    return 0;
}

EXPORTED(int, mallctlbymib, const size_t *numbers, size_t count, void *old, size_t *old_size,
         void *wanted, size_t wanted_size)
{
    return count ? serve(numbers[0], old, old_size, wanted, wanted_size) : ENOENT;
}

EXPORTED(void, malloc_stats_print, void (*print)(void *context, const char *text), void *context,
         const char *choices)
{
    char text[200];
    struct survey totals = survey_totals();
    text_format(text, sizeof text,
                choices && strchr(choices, 'J')
                    ? "{\"jemalloc\":{\"stats\":{\"allocated\":%zu,\"active\":%zu,\"resident\":%zu,"
                      "\"mapped\":%zu}}}\n"
                    : "memmgr: in place of jemalloc\nAllocated: %zu, active: %zu, resident: %zu, "
                      "mapped: %zu\n",
                figure(ALLOCATED, &totals), figure(ACTIVE, &totals), figure(RESIDENT, &totals),
                figure(MAPPED, &totals));
    if (print)
        print(context, text);
    else
        file_write(STDERR_FILENO, text, strlen(text));
}
#endif
