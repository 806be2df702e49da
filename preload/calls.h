/* malloc, free and realloc, for each function that offers them under some name. Each tries the
 * thread's cache inline, then its rarer cases out of line, and then the heap. An exported function
 * never calls another by accident: a program may define some of them itself. */
#ifndef MEMMGR_CALLS_H
#define MEMMGR_CALLS_H

#include "heap/fast.h"

/* Sets errno, and returns NULL. */
void *out_of_memory(void);

/* Out of line, so that the code for small blocks needs no stack frame. */
void *allocate_cached(size_t size);
void free_cached(void *pointer);

static ALWAYS_INLINE void *allocate(size_t size)
{
    void *cell = fast_take_small(size);
    return likely(cell) ? cell : allocate_cached(size);
}

static ALWAYS_INLINE void release(void *pointer)
{
    if (unlikely(!fast_put_home_cell(pointer)) && pointer)
        free_cached(pointer);
}

void *allocate_zeroed(size_t count, size_t size);
/* Rounds the alignment up to a power of two. */
void *allocate_aligned(size_t alignment, size_t size);
int allocate_aligned_into(void **result, size_t alignment, size_t size);
void *allocate_pages(size_t size);
/* Frees the block if the size is 0. */
void *reallocate(void *pointer, size_t size);
size_t usable_size(const void *pointer);

/* For other allocators' calls. */

/* The block may be NULL, and a size of 0 frees nothing. With `zero`, every usable byte that is new
 * is zero. The alignment is a power of two. */
void *resize_aligned(void *pointer, size_t size, size_t alignment, bool zero);
/* What any block for this request can hold at least, or 0 if there can be none. */
size_t sure_size(size_t size);

#endif
