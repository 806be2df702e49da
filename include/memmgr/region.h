/* A heap inside a buffer that the caller supplies, from 50 bytes up. Link libmemmgr-region.a.
 *
 * All state lives in the buffer, and no byte outside it is touched. Regions are independent of each
 * other and take no lock: a caller that shares one between threads does the locking. Every function
 * accepts a NULL region, which has no blocks and no room.
 *
 * From 4 KiB up a region keeps an index (2.4% of it), and allocating, freeing and checking a
 * pointer cost logarithmic time. A smaller region spends 5 bytes on itself (9 from 256 bytes up)
 * and is walked block by block. A block costs a tag of 2 bytes, or 4 once the buffer is more than
 * 16383 times the alignment (8 beyond 2^30 times), and is rounded up to the alignment. */
#ifndef MEMMGR_REGION_H
#define MEMMGR_REGION_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct memmgr_region memmgr_region;

/* Which of the free blocks that are large enough serves a request. */
typedef enum {
    MEMMGR_FIRST_FIT, /* the lowest */
    MEMMGR_NEXT_FIT,  /* the first that follows the last block allocated, wrapping round once */
    MEMMGR_BEST_FIT   /* the smallest, and the lowest of those */
} memmgr_fit;

typedef struct {
    memmgr_fit fit;
    size_t alignment; /* of every block: a power of two, or 0 to align as malloc does */
} memmgr_region_options;

typedef struct {
    void *start;
    size_t size; /* the most that the block can hold */
    bool live;
} memmgr_block;

/* live_bytes + free_bytes + overhead_bytes is the size of the buffer. */
typedef struct {
    size_t live_blocks;
    size_t live_bytes;     /* what the live blocks can hold */
    size_t overhead_bytes; /* tags, index, the region's own state, and padding at the ends */
    size_t free_bytes;     /* what the free blocks can hold */
    size_t free_blocks;
    size_t largest_free_block; /* the largest request that would succeed */
    size_t peak_live_bytes;    /* 0 in a buffer under 256 bytes, which has no room to keep it */
} memmgr_region_stats;

/* Makes a region of a buffer of any address and contents. NULL options mean first fit, aligned as
 * malloc aligns. Returns NULL if the buffer is NULL or too small for one block, or if an option is
 * not valid. A region needs no closing. */
memmgr_region *memmgr_region_init(void *buffer, size_t size, const memmgr_region_options *or_null);

/* Opens a region that was made earlier, by this release or an older one: at any address, in any
 * process, or as a copy. A region holds no address, so a block keeps its distance from the start of
 * the buffer. Returns NULL if the buffer is no region, had another size, or lies where its blocks
 * would lose their alignment. Writes nothing, and takes constant time: for a buffer that may be
 * damaged, call memmgr_region_validate next. */
memmgr_region *memmgr_region_attach(void *buffer, size_t size);

/* Cuts a block from the low end of a free block. NULL if `size` is 0 or no free block holds it. */
void *memmgr_region_alloc(memmgr_region *region, size_t size);

/* The same at a multiple of `alignment`; NULL also if that is not a power of two. The search tries
 * every free block that is large enough, so at worst it is linear in their number. */
void *memmgr_region_alloc_aligned(memmgr_region *region, size_t size, size_t alignment);

/* Resizes a block in place if it can, and otherwise moves it. Returns NULL and keeps the block if
 * there is no room, or if it is not live. A NULL block is allocated; a size of 0 frees the block
 * and returns NULL. A block that moves has only the region's alignment. */
void *memmgr_region_realloc(memmgr_region *region, void *block, size_t size);

/* Frees a block. Returns false, and changes nothing, for anything but a live block. */
bool memmgr_region_free(memmgr_region *region, void *block);

/* Is this exactly the start of a live block? Takes any pointer, and no user data can fool it. */
bool memmgr_region_is_live(const memmgr_region *region, const void *pointer);

/* The most that a live block can hold, or 0 for any other pointer. */
size_t memmgr_region_usable_size(const memmgr_region *region, const void *block);

/* Steps through all blocks, live and free, by address. Start from a zeroed `block`, and do not
 * change the region on the way. Returns false after the last. */
bool memmgr_region_next(const memmgr_region *region, memmgr_block *block);

/* Checks the whole region in linear time. Returns, whatever has been written over it. */
bool memmgr_region_validate(const memmgr_region *region);

/* Fills the first `size_of_stats` bytes of `stats`: pass sizeof *stats. Takes linear time. */
void memmgr_region_get_stats(const memmgr_region *region, memmgr_region_stats *stats,
                             size_t size_of_stats);

#ifdef __cplusplus
}
#endif

#endif
