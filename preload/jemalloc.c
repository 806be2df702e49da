/* jemalloc's calls on blocks, so that a program that is linked with it has one heap. Flags that
 * name an arena or a cache are ignored.
 *
 * A library may use these on what malloc returns, just because their names exist. So if the program
 * has its own malloc, they go to that. */
#include "calls.h"
#include "own_malloc.h"
#include "preload.h"

#ifndef MEMMGR_STATIC
enum { ALIGNMENT_SHIFT_MASK = 0x3F, ZERO = 0x40 };

static size_t alignment_of(int flags)
{
    return (size_t)1 << (flags & ALIGNMENT_SHIFT_MASK);
}

static OUT_OF_LINE void *resize(void *block, size_t size, int flags)
{
    return unlikely(own_malloc_is_in_use())
               ? own_malloc_resize(block, size, alignment_of(flags), flags & ZERO)
               : resize_aligned(block, size, alignment_of(flags), flags & ZERO);
}

static size_t size_of(const void *block)
{
    return unlikely(own_malloc_is_in_use()) ? own_malloc_usable_size(block) : usable_size(block);
}

static ALWAYS_INLINE void drop(void *block)
{
    if (unlikely(own_malloc_is_in_use()))
        own_malloc_free(block);
    else
        release(block);
}

EXPORTED(void *, mallocx, size_t size, int flags)
{
    if (likely(!(flags & (ALIGNMENT_SHIFT_MASK | ZERO)) && !own_malloc_is_in_use()))
        return allocate(size);
    return resize(NULL, size, flags);
}

EXPORTED(void *, rallocx, void *block, size_t size, int flags)
{
    return resize(block, size, flags);
}

/* It may always decline to resize. */
EXPORTED(size_t, xallocx, void *block, size_t size, size_t extra, int flags)
{
    (void)size, (void)extra, (void)flags;
    return size_of(block);
}

EXPORTED(size_t, sallocx, const void *block, int flags)
{
    (void)flags;
    return size_of(block);
}

EXPORTED(void, dallocx, void *block, int flags)
{
    (void)flags;
    drop(block);
}

EXPORTED(void, sdallocx, void *block, size_t size, int flags)
{
    (void)size, (void)flags;
    drop(block);
}

EXPORTED(size_t, nallocx, size_t size, int flags)
{
    (void)flags;
    return own_malloc_is_in_use() && size <= (size_t)PTRDIFF_MAX ? size : sure_size(size);
}

#endif
