/* The C library's allocation functions, with its behaviour at every edge. */
#include "calls.h"
#include "malloc_api.h"
#include "preload.h"

#include <errno.h>

/* The process's own, which a program may define. The compiler would take them for ours. */
static __typeof__(&realloc) const volatile process_realloc = realloc;
static __typeof__(&free) const volatile process_free = free;

EXPORT void *malloc(size_t size)
{
    return allocate(size);
}

EXPORT void free(void *pointer)
{
    release(pointer);
}

EXPORT void *calloc(size_t count, size_t size)
{
    return allocate_zeroed(count, size);
}

EXPORT void *realloc(void *pointer, size_t size)
{
    return reallocate(pointer, size);
}

EXPORT void *reallocarray(void *pointer, size_t count, size_t size)
{
    return __builtin_mul_overflow(count, size, &size) ? out_of_memory()
                                                      : process_realloc(pointer, size);
}

/* glibc rounds an alignment up to a power of two, and musl refuses it. */
static void *allocate_as_libc_aligns(size_t alignment, size_t size)
{
#ifndef __GLIBC__
    if (alignment & (alignment - 1)) {
        errno = EINVAL;
        return NULL;
    }
#endif
    return allocate_aligned(alignment, size);
}

EXPORT void *memalign(size_t alignment, size_t size)
{
    return allocate_as_libc_aligns(alignment, size);
}

EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    return allocate_as_libc_aligns(alignment, size);
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    return allocate_aligned_into(result, alignment, size);
}

EXPORT void *valloc(size_t size)
{
    return allocate_aligned(os_page_size(), size);
}

EXPORT void *pvalloc(size_t size)
{
    return allocate_pages(size);
}

EXPORT size_t malloc_usable_size(void *pointer)
{
    return usable_size(pointer);
}

EXPORT void cfree(void *pointer)
{
    process_free(pointer);
}

EXPORT void free_sized(void *pointer, size_t size)
{
    (void)size;
    process_free(pointer);
}

EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t size)
{
    (void)alignment;
    (void)size;
    process_free(pointer);
}
