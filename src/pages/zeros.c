#include "pages/zeros.h"

#include "pages/settings.h"
#include "pages/space.h"

/* After this many bytes that were zero already, and with this many left, a system call is quicker
 * than reading on. */
#define ZEROS_BEFORE_DISCARD (16 * KIB)
#define LEAST_TO_DISCARD (64 * KIB)

static bool is_zero(const char *start, size_t size)
{
    return !*start && memcmp(start, start + 1, size - 1) == 0;
}

/* From `at` to the end of its page, or of the block. */
static size_t piece_at(const char *start, size_t at, size_t size)
{
    return min_size(PAGE_BYTES - (uintptr_t)(start + at) % PAGE_BYTES, size - at);
}

/* Where the run of pieces ends, from `at` on, that are all zero or that are all not. */
static size_t end_of_run(const char *start, size_t at, size_t size, bool zero)
{
    while (at < size && is_zero(start + at, piece_at(start, at, size)) == zero)
        at += piece_at(start, at, size);
    return at;
}

static bool discard(char *start, size_t size)
{
    char *from = (char *)round_up((uintptr_t)start, os_page_size());
    char *to = (char *)round_down((uintptr_t)start + size, os_page_size());
    if (from >= to || !os_discard(from, (size_t)(to - from)) || !os_discards_are_real())
        return false;
    zeros_clear_pages(start, (size_t)(from - start), false);
    zeros_clear_pages(to, (size_t)(start + size - to), false);
    return true;
}

void zeros_clear_pages(char *start, size_t size, bool may_discard)
{
    may_discard &= !peek(page_settings.keep_bytes);
    for (size_t at = 0; at < size;) {
        size_t end = end_of_run(start, at, size, false);
        memset(start + at, 0, end - at);
        size_t look_until = may_discard ? min_size(end + ZEROS_BEFORE_DISCARD, size) : size;
        at = end_of_run(start, end, look_until, true);
        if (at == look_until && size - at >= LEAST_TO_DISCARD) {
            if (discard(start + at, size - at))
                return;
            may_discard = false;
        }
    }
}

void zeros_copy_pages(char *to, const char *from, size_t size)
{
    for (size_t at = 0; at < size;) {
        size_t end = end_of_run(from, at, size, false);
        memcpy(to + at, from + at, end - at);
        at = end_of_run(from, end, size, true);
        zeros_clear_pages(to + end, at - end, false);
    }
}
