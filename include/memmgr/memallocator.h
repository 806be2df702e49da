/* A classic interface to one next-fit pool of byte-exact capacity. Link libmemmgr-region.a.
 *
 * With M = memgetminimumsize() and K = memgetblocksize(), which are equal, j blocks of n bytes in
 * all fit a fresh pool of M + (j - 1)K + n bytes. That leaves no room for an index: memfree walks
 * the blocks to check its pointer, and memalloc walks from where it last ended, so each costs time
 * linear in the number of blocks at worst. For a large heap, prefer <memmgr/region.h>.
 *
 * Blocks are not aligned or zeroed, and no call is thread-safe. */
#ifndef MEMMGR_MEMALLOCATOR_H
#define MEMMGR_MEMALLOCATOR_H

#ifdef __cplusplus
extern "C" {
#endif

/* Forgets any earlier pool without touching it. Returns 1, or 0 for NULL or a size of M or less. */
int meminit(void *pMemory, int size);

/* Forgets the pool without touching it. Harmless with live blocks, or with no pool. */
void memdone(void);

/* NULL if `size` is 0 or less, if nothing fits, or if there is no pool. */
void *memalloc(int size);

/* Ignores every pointer but the start of a live block. */
void memfree(void *p);

/* M: the overhead of a pool that holds one block. */
int memgetminimumsize(void);

/* K: the overhead of each further block. */
int memgetblocksize(void);

#ifdef __cplusplus
}
#endif

#endif
