/* A program may protect, advise or lock the pages of a large block, or map a file over them. In
 * glibc such a block is a mapping of its own, so the request ends when the block is freed. Here the
 * pages are used again, so each request is noted, and undone.
 *
 * For each huge page frame, one word holds the kinds of request and one range that covers them all.
 * So a block may be said to have a request that only its neighbours on both sides have. None of
 * these functions takes a lock, since a signal handler may make a request. */
#ifndef MEMMGR_PAGE_REQUESTS_H
#define MEMMGR_PAGE_REQUESTS_H

#include "pool/pool.h"

void page_requests_note(struct pool *pool, const void *start, size_t size,
                        enum page_request request);
/* After mlockall, a block that ends leaves its pages locked. */
void page_requests_note_all_locked(bool is_locked);
/* Is there any request on these bytes that is more than a hint? */
bool page_requests_are_binding(const struct pool *pool, const void *start, size_t size);
/* Undoes the requests on bytes whose contents are no longer needed. False if the system refuses,
 * and the pages are not fit for another block. Call it without the pool's lock. */
bool page_requests_undo(struct pool *pool, char *start, size_t size);

#endif
