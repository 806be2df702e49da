/* Giving idle pages back to the system, in steps of bounded cost. There are two reasons to: the
 * process has too large a surplus, or a page has lain idle for a whole round.
 *
 * Call these with no lock held. */
#ifndef MEMMGR_RELEASE_H
#define MEMMGR_RELEASE_H

#include "pages/space.h"

bool release_is_due(void);
/* While it is due, takes one step, or as many as the bytes that the caller has just freed. True if
 * any pages went. */
bool release_surplus(size_t freed_bytes);

/* Ageing visits every stretch whose round is over, gives back the pages that have been idle since
 * its last visit, and marks the rest. */
struct ageing {
    size_t spaces_left, stretches_left;
    bool has_seen_idle; /* pages that a later pass may give back */
};

static inline struct ageing release_begin_ageing(void)
{
    return (struct ageing){space_count(), SIZE_MAX, false};
}

/* For a pass that has spaces left. */
void release_age_step(struct ageing *ageing);

/* Gives back every idle page, and forgets the reserve. True if any went. */
bool release_all(struct space *space);

#endif
