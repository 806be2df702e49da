/* The reserve is the one thing that the heap learns about a program: which idle pages it will come
 * back for. Pages that are taken again within ten seconds of falling idle should not have been
 * returned, so their huge page frame keeps as many next time, for half as long again as that pause.
 *
 * When this is wrong, the pages stay for two such rounds, and then ageing takes them. */
#ifndef MEMMGR_RESERVE_H
#define MEMMGR_RESERVE_H

#include "os/basics.h"

/* Milliseconds. They wrap, so only differences count. */
typedef uint32_t millis;

millis millis_now(void);

/* One for each huge page frame that a pool can have, so it is kept small. It outlives the frame's
 * mapping, as the program's cycle may. */
struct reserve {
    millis dirty_since;     /* of the pages that last went back */
    unsigned returned : 10; /* pages that have gone back since then, and not been taken again */
    unsigned kept : 10;     /* pages that have been */
    unsigned round : 12;    /* in RESERVE_TICKs */
};

enum { RESERVE_TICK = 4 }; /* milliseconds */

void reserve_note_returned(struct reserve *reserve, size_t pages, millis dirty_since);
void reserve_note_taken(struct reserve *reserve, size_t clean_pages);

/* A cycle never repeats to the page, so the reserve stands for up to twice what it has seen. */
static inline bool reserve_covers(const struct reserve *reserve, size_t dirty_pages)
{
    return dirty_pages <= 2 * (size_t)reserve->kept;
}

#endif
