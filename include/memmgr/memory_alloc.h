/* A classic interface to one first-fit heap in the caller's buffer. Link libmemmgr-region.a.
 *
 * It packs tightly: a block costs 2 bytes in a buffer under 16 KiB and 4 in a larger one, and
 * blocks are not aligned. Memory is not zeroed, and no call is thread-safe. A buffer under 4 KiB
 * has no room for an index, so each call walks its blocks; in a larger one each costs logarithmic
 * time. */
#ifndef MEMMGR_MEMORY_ALLOC_H
#define MEMMGR_MEMORY_ALLOC_H

#ifdef __cplusplus
extern "C" {
#endif

/* Makes a heap of any buffer, in place of the earlier one. After NULL, or a size too small for one
 * block, every allocation fails. */
void memory_init(void *ptr, unsigned int size);

/* At least `size` bytes, or NULL if `size` is 0 or nothing fits. */
void *memory_alloc(unsigned int size);

/* Returns 0 on success. Returns 1, and changes nothing, for whatever memory_check rejects. */
int memory_free(void *valid_ptr);

/* Returns 1 for the exact start of a live block and 0 for any other pointer. */
int memory_check(void *ptr);

#ifdef __cplusplus
}
#endif

#endif
