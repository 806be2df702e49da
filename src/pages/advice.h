/* Where the kernel is asked for huge pages. Everywhere else it is told not to use them.
 *
 * Each change of advice from one stretch to the next splits a mapping, and a process may have only
 * so many. Taking advice back does not undo a huge page that is already there. So when a space has
 * too many seams, all its advice is taken back at once. */
#ifndef MEMMGR_ADVICE_H
#define MEMMGR_ADVICE_H

#include "pages/space.h"

struct advice {
    struct run withdrawn, given;
};

bool huge_pages_allowed(void);
/* Notes the change, under the lock. */
struct advice advice_plan(struct space *space, size_t stretch, bool wanted);
/* Makes it, with a fence up. */
void advice_apply(const struct space *space, struct advice advice);

#endif
