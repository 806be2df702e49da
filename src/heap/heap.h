/* The process's heap, behind the fast path of cache.h. Every function is thread-safe, works before
 * any constructor has run, and leaves errno alone. */
#ifndef MEMMGR_HEAP_H
#define MEMMGR_HEAP_H

#include "heap/vet.h"

/* The alignment is a power of two, at least HEAP_ALIGNMENT. Returns NULL for an impossible size, or
 * if memory is short even after giving up what is cached. */
void *heap_allocate(size_t size, size_t alignment, bool zero);

/* These take a pointer and what `vet` said of it, which must not be KIND_FOREIGN. */
void heap_free(void *pointer, struct vetted block);
/* `size` is not 0. Returns NULL, and keeps the block, on failure. */
__attribute__((nonnull)) void *heap_reallocate(void *pointer, struct vetted block, size_t size);

/* Gives every free page that this thread can reach back to the system. True if any went. */
bool heap_trim(void);

void heap_lock_for_fork(void);
void heap_unlock_after_fork(bool in_child);

/* Is a cell worth keeping for a block that realloc makes this size? */
static inline bool cell_suits(size_t cell_size, size_t size)
{
    return size <= cell_size && (size > cell_size / 2 || cell_size == HEAP_ALIGNMENT);
}

#endif
