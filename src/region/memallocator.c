/* <memmgr/memallocator.h>: a next-fit core whose state is here, so that every byte of the pool
 * belongs to a block. */
#include <memmgr/memallocator.h>

#include "core/core.h"
#include "core/search.h"

/* The overhead must be one constant, and a one-byte block must have room to become a hole. In a
 * pool of INT_MAX bytes that takes two 8-byte words. */
enum { HEADER_BYTES = 16 };

static mm_core pool; /* of length 0 while there is none */

int meminit(void *pMemory, int size)
{
    memdone();
    if (!pMemory || size <= HEADER_BYTES)
        return 0;
    pool = (mm_core){.base = pMemory,
                     .tag_bytes = mm_core_tag_bytes((mm_units)size),
                     .header_bytes = HEADER_BYTES,
                     .fit = MEMMGR_NEXT_FIT};
    return mm_core_format(&pool, (mm_units)size);
}

void memdone(void)
{
    pool = (mm_core){0};
}

void *memalloc(int size)
{
    mm_units block_size = size > 0 ? mm_core_size_for(&pool, (size_t)size) : 0;
    if (!block_size)
        return NULL;
    mm_span hole = mm_core_find(&pool, block_size);
    if (!hole.size)
        return NULL;
    return mm_core_payload(&pool, mm_core_take(&pool, (mm_place){hole, hole.at}, block_size).at);
}

void memfree(void *p)
{
    mm_units at = mm_core_position(&pool, p);
    if (mm_core_is_live(&pool, at))
        mm_core_release(&pool, at);
}

int memgetminimumsize(void)
{
    return HEADER_BYTES;
}

int memgetblocksize(void)
{
    return HEADER_BYTES;
}
