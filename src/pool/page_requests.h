/* What a program has asked of a large block's pages ends with the block, as it does where each such
 * block is a mapping of its own. */
#ifndef MEMMGR_PAGE_REQUESTS_H
#define MEMMGR_PAGE_REQUESTS_H

#include "pool/pool.h"

/* Takes no lock, since a signal handler may ask. */
void advice_note(struct pool *pool, const void *start, size_t size, enum page_request request);
/* For the part of a large block that is about to be freed. Call it without the lock. */
void advice_end(struct pool *pool, char *start, size_t size);

#endif
