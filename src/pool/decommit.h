/* A long run of huge page frames that lie in a hole and hold no memory is closed. Its tables go
 * back, it stops counting as the process's data, and it stays out of a core dump. */
#ifndef MEMMGR_DECOMMIT_H
#define MEMMGR_DECOMMIT_H

#include "pool/pool.h"

/* Takes the next step of a pass over the pool, and the lock for it. False when the pass is over. */
bool decommit_step(struct pool *pool);

/* These need the lock held. */

bool decommit_covers(const struct pool *pool, struct run run);
/* Drops the lock in between. False if the system refuses, as under a limit on data. */
bool decommit_undo(struct pool *pool, struct run run);

#endif
