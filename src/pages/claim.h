/* Taking pages into use that may be fresh, with as few faults as the evidence allows. */
#ifndef MEMMGR_CLAIM_H
#define MEMMGR_CLAIM_H

#include "pages/space.h"

/* Both need the lock held, and drop it in between: the caller must have made sure that no one else
 * takes the run. */

/* Makes the run needed, and returns the longest part of it that is known to be zero. The size of
 * the blocks that the pages are for says how full they will be. */
struct run space_claim(struct space *space, struct run run, size_t block_size);
/* Faults in pages that the caller is going to write to under the lock. */
void space_back(struct space *space, struct run run);

#endif
