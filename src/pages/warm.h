/* Making fresh pages resident before they are written, with a huge page or with one system call.
 * That saves a fault for each page that the program writes, and wastes each that it does not. So it
 * is done only where the pages are sure to be written, or were a moment ago. A larger block may be
 * a stack or a sparse table, and gains no other page that it has not touched. */
#ifndef MEMMGR_WARM_H
#define MEMMGR_WARM_H

#include "pages/space.h"

/* Blocks up to this size lie so close together that their first bytes touch most pages. */
#define SURELY_WRITTEN (6 * KIB)

/* Takes one step towards a run that is ready for blocks of this size, and drops the lock for it.
 * False, with the lock held throughout, if the run is ready. What it warms is idle, and free for
 * any thread to take, so the caller has to search again. */
bool warm_step(struct space *space, struct run run, size_t block_size);

/* For a vacant stretch that is fenced off to be returned: has the program written all over it? */
bool warm_finds_full(const struct space *space, size_t number);

#endif
