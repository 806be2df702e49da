/* Making fresh pages resident before they are written, with a huge page or with one system call.
 * That saves a fault for each page that the program writes, and wastes each that it does not. So it
 * is done for small blocks, whose pages are sure to be written. A larger block may be a stack or a
 * sparse table. It gets a huge page only in return for a huge page frame that the program has just
 * filled.
 */
#ifndef MEMMGR_PREFAULT_H
#define MEMMGR_PREFAULT_H

#include "pages/space.h"

/* Blocks up to this size lie so close together that their first bytes touch most pages. */
#define SURELY_WRITTEN (6 * KIB)

/* Takes one step towards a run that is ready for blocks of this size, and drops the lock for it.
 * False, with the lock held throughout, if the run is ready. What it warms is idle, and free for
 * any thread to take, so the caller has to search again. `offset` is the block's in its page: a
 * program that touches each page once does so there. */
bool prefault_step(struct space *space, struct run run, size_t block_size, size_t offset);

#endif
