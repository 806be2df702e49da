/* Do this program's large blocks deserve huge pages?
 *
 * A huge page saves 511 faults if the program fills it, and wastes 2 MiB if it touches one byte.
 * Short blocks fill theirs by lying side by side, but a larger block may be a stack or a
 * sparse table. So huge pages for large blocks are a bet, paid from a small credit, and the credit
 * grows only with the heap of short blocks, or when a large one turns out to be written all over.
 */
#ifndef MEMMGR_DENSITY_H
#define MEMMGR_DENSITY_H

#include "heap/settings.h"
#include "os/lock.h"

/* With larger base pages a huge page is 32 MiB or more, which is too much to bet. */
static inline bool huge_pages_allowed(void)
{
    return !heap_settings.no_huge_pages && !heap_settings.limit && os_page_size() == 4 * KIB;
}

/* A block up to this size, header included, is too short to leave many of its pages untouched. */
#define SURELY_DENSE (17 * KIB)

void density_earn(size_t bytes);
/* Has the program shown that it fills its memory? */
bool density_is_proven(void);
/* Spends credit on this many bytes of huge pages. False if there is not enough. */
bool density_bet(size_t bytes);
/* Judges the block that was being watched, and watches this new one instead. */
void density_watch(const void *block, size_t size);
/* Call before a large block is freed or resized: it is judged now if it is the watched one. */
void density_unwatch(const void *block);

/* Keeps the watched block from being freed while it is read. */
extern struct lock density_lock;

#endif
