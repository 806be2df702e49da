/* The allocator of a program that defines malloc and free itself, ahead of this library. */
#ifndef MEMMGR_OWN_MALLOC_H
#define MEMMGR_OWN_MALLOC_H

#include "os/basics.h"

extern bool has_own_malloc;

/* Call it once, from the constructor. */
void own_malloc_start(void);

static inline bool own_malloc_is_in_use(void)
{
    return has_own_malloc;
}

/* As resize_aligned. To align or clear a block that exists, it needs the program's
 * malloc_usable_size. */
void *own_malloc_resize(void *block, size_t size, size_t alignment, bool zero);
size_t own_malloc_usable_size(const void *block);
void own_malloc_free(void *block);

#endif
