/* Taking pages into use that may be fresh, with as few faults as the evidence allows. */
#ifndef MEMMGR_CLAIM_H
#define MEMMGR_CLAIM_H

#include "pages/space.h"

struct claim {
    struct run run;
    size_t block_size; /* of the block that the pages are for, which says how full they will be */
    /* The caller is going to write to these pages under the lock, so they must not fault. */
    bool writes_first, writes_last;
};

/* Makes the run needed, and returns the longest part of it that is known to be zero. Needs the lock
 * held, and drops it in between: the caller must have made sure that no one else takes the run. */
struct run space_claim(struct space *space, struct claim claim);

#endif
