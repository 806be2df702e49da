/* Which pool a thread takes its blocks from. Only a cache's owner may call these. */
#ifndef MEMMGR_HOME_H
#define MEMMGR_HOME_H

#include "heap/cache.h"

void home_set(struct cache *cache, struct pool *pool);
/* Brings the fast path's view up to date, and moves the thread if it has often had to wait. */
void home_review(struct cache *cache, size_t threads);

#endif
