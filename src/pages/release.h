/* Giving idle pages back to the system, in steps of bounded cost. There are two reasons to: the
 * process is over its budget, or a page has lain idle for a while.
 *
 * Call these with no lock held, unless one says otherwise. */
#ifndef MEMMGR_RELEASE_H
#define MEMMGR_RELEASE_H

#include "pages/space.h"

enum payment { NOTHING_PAID, ALL_PAID, MORE_TO_PAY };

/* Takes one step towards the budget, or as many as the bytes that the caller has just freed. */
enum payment release_excess(size_t freed_bytes);

/* Ageing visits every stretch, gives back the pages that have been idle since its last visit, and
 * marks the rest. One thread at a time may use these. */

/* Begins a visit if one is due. False if no page is left to age. */
bool release_plan_ageing(uint64_t now);
/* False if there was nothing to do. */
bool release_age_step(void);

/* Gives back the idle pages of a run, at once. True if any went. Needs the lock held, and drops it
 * in between. */
bool release_run(struct space *space, struct run run);

#endif
