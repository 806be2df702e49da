/* The process's heap, behind the fast paths of fast.h. Every function is thread-safe, works before
 * any constructor has run, and leaves errno alone. */
#ifndef MEMMGR_HEAP_H
#define MEMMGR_HEAP_H

#include "heap/pointer.h"

/* The alignment is a power of two, at least HEAP_ALIGNMENT. Returns NULL for an impossible size, or
 * if memory is short even after giving up what is cached. */
void *heap_allocate(size_t size, size_t alignment, bool zero);
/* Takes a pointer and what `validate` said of it, which must not be KIND_FOREIGN. */
void heap_free(void *pointer, struct validated block);

/* Gives every free page back to the system. True if any went. */
bool heap_trim(void);

void heap_lock_for_fork(void);
void heap_unlock_after_fork(bool in_child);

#endif
