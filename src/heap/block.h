/* A tagged block of a pool, as the heap sees it.
 *
 *   | core's tag | size | stamp | payload ...
 *   0            4      8       16, the caller's pointer
 *
 * The tag changes when a neighbour does, so reading it needs the pool's lock. The size and stamp
 * are the block's own, and let free and realloc vet a pointer without the lock. A stamp mixes the
 * block's state with its address, its size and the secret, so that user data cannot imitate one. */
#ifndef MEMMGR_BLOCK_H
#define MEMMGR_BLOCK_H

#include "heap/settings.h"
#include "heap/sizes.h"

struct block_header {
    uint32_t tag;
    uint32_t size; /* of the payload, in steps of HEAP_ALIGNMENT */
    uintptr_t stamp;
};

#define BLOCK_HEADER sizeof(struct block_header)
_Static_assert(BLOCK_HEADER == HEAP_ALIGNMENT, "a header must keep its payload aligned");

enum block_state { BLOCK_LIVE = 1, BLOCK_FREED, BLOCK_SLAB };

static inline struct block_header *block_header(const void *payload)
{
    return (struct block_header *)payload - 1;
}

static inline size_t block_size(const void *payload)
{
    return block_header(payload)->size * HEAP_ALIGNMENT;
}

static inline uintptr_t block_key(const void *payload)
{
    return heap_secret ^ (uintptr_t)payload ^ (uintptr_t)block_header(payload)->size << 32;
}

static inline bool block_is(const void *payload, enum block_state state)
{
    return peek(block_header(payload)->stamp) == block_key(payload) + state;
}

static inline void block_stamp(void *payload, enum block_state state)
{
    poke(block_header(payload)->stamp, block_key(payload) + state);
}

#endif
