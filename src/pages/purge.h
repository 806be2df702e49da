/* Giving idle pages back to the system, in steps of bounded cost. There are two reasons to: the
 * process has too large a surplus, or a page has lain idle for a whole round.
 *
 * Call these with no lock held. */
#ifndef MEMMGR_PURGE_H
#define MEMMGR_PURGE_H

#include "pages/space.h"

bool purge_is_due(void);
/* While it is due, takes one step, or as many as the bytes that the caller has just freed. True if
 * any pages went. */
bool purge_excess(size_t freed_bytes);

/* Ageing visits every huge page frame whose round is over, gives back the pages that have been idle
 * since its last visit, and marks the rest. */
struct decay {
    size_t spaces_left, huge_frames_left;
    bool has_seen_dirty; /* pages that a later pass may give back */
};

static inline struct decay purge_begin_decay(void)
{
    return (struct decay){space_count(), SIZE_MAX, false};
}

/* For a pass that has spaces left. */
void purge_decay_step(struct decay *decay);

/* Gives back every idle page, and forgets the reserve. True if any went. */
bool purge_all(struct space *space);

#endif
