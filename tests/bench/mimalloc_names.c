/* conda-forge builds mimalloc without the C library's names, so preloading it alone would measure
 * glibc. This gives them to it, for one more jump in each call. */
#include <stddef.h>

#define FORWARD(type, name, target, parameters, ...) \
    type target parameters;                          \
    type name parameters;                            \
    type name parameters                             \
    {                                                \
        return target(__VA_ARGS__);                  \
    }

// clang-format off
FORWARD(void *, malloc, mi_malloc, (size_t size), size)
FORWARD(void, free, mi_free, (void *block), block)
FORWARD(void *, calloc, mi_calloc, (size_t count, size_t size), count, size)
FORWARD(void *, realloc, mi_realloc, (void *block, size_t size), block, size)
FORWARD(void *, reallocarray, mi_reallocarray, (void *block, size_t count, size_t size), block, count, size)
FORWARD(void *, aligned_alloc, mi_aligned_alloc, (size_t alignment, size_t size), alignment, size)
FORWARD(void *, memalign, mi_memalign, (size_t alignment, size_t size), alignment, size)
FORWARD(int, posix_memalign, mi_posix_memalign, (void **block, size_t alignment, size_t size), block, alignment, size)
FORWARD(void *, valloc, mi_valloc, (size_t size), size)
FORWARD(void *, pvalloc, mi_pvalloc, (size_t size), size)
FORWARD(size_t, malloc_usable_size, mi_usable_size, (void *block), block)
// clang-format on
