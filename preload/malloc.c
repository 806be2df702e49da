/* The C library's allocation functions, with glibc's behaviour at every edge. Each tries the
 * thread's cache inline, then its rarer cases out of line, and then the heap. */
#include "foreign.h"
#include "heap/fast.h"
#include "heap/resize.h"
#include "inspect/inspect.h"
#include "lifecycle.h"
#include "malloc_api.h"
#include "pages/zeros.h"
#include "preload.h"
#include "report/reports.h"

#include <errno.h>
#include <string.h>

static void *out_of_memory(void)
{
    errno = ENOMEM;
    return NULL;
}

static OUT_OF_LINE void *refuse(size_t size)
{
    if (limit_has_refused(size))
        reports_note_refusal(size);
    return out_of_memory();
}

static OUT_OF_LINE void *allocate_slow(size_t size, size_t alignment, bool zero)
{
    if (unlikely(!configured))
        configure_early();
    void *block = unlikely(inspecting) ? inspect_allocate(size, alignment, zero)
                                       : heap_allocate(size, alignment, zero);
    return likely(block) ? block : refuse(size);
}

static OUT_OF_LINE void free_slow(void *pointer)
{
    struct vetted block = vet(pointer, "free");
    if (unlikely(block.kind == KIND_FOREIGN))
        foreign_free(pointer);
    else if (unlikely(inspecting))
        inspect_free(pointer, block);
    else
        heap_free(pointer, block);
}

static OUT_OF_LINE void *reallocate_slow(void *pointer, size_t size)
{
    struct vetted block = vet(pointer, "realloc");
    if (unlikely(block.kind == KIND_FOREIGN))
        return foreign_reallocate(pointer, size);
    if (size == 0) {
        free_slow(pointer);
        return NULL;
    }
    void *moved = unlikely(inspecting) ? inspect_reallocate(pointer, block, size)
                                       : heap_reallocate(pointer, block, size);
    return likely(moved) ? moved : refuse(size);
}

static OUT_OF_LINE size_t usable_size_slow(void *pointer)
{
    if (!pointer)
        return 0;
    struct vetted block = vet_kept(pointer, "malloc_usable_size");
    return block.kind == KIND_FOREIGN ? foreign_usable_size(pointer)
                                      : inspect_usable_size(pointer, block);
}

/* Out of line, so that the code for small blocks needs no stack frame. */

static OUT_OF_LINE void *allocate_cached(size_t size)
{
    void *block = size <= SMALL_MAX ? inspect_take_unsampled(size) : fast_take_medium(size);
    return likely(block) ? block : allocate_slow(size, HEAP_ALIGNMENT, false);
}

static OUT_OF_LINE void free_cached(void *pointer)
{
    if (!fast_put_any(pointer))
        free_slow(pointer);
}

/* NULL if the slow path is needed. malloc itself makes the second try out of line. */
static ALWAYS_INLINE void *take_cell(size_t size)
{
    void *cell = fast_take_small(size);
    return likely(cell) ? cell : inspect_take_unsampled(size);
}

/* The exported functions never call each other: a program may define some of them itself. */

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

static ALWAYS_INLINE void *reallocate(void *pointer, size_t size)
{
    if (!pointer)
        return allocate(size);
    struct cache *cache = this_thread.for_cells;
    unsigned size_class = vet_home_cell(cache, pointer, false);
    if (unlikely(!size_class || !size))
        return reallocate_slow(pointer, size);
    size_t old_size = class_sizes[size_class];
    if (cell_suits(old_size, size))
        return pointer;
    void *moved = take_cell(size);
    if (unlikely(!moved))
        return reallocate_slow(pointer, size);
    memcpy(moved, pointer, min_size(old_size, size));
    if (unlikely(!cache_put_cell(cache, size_class, pointer)))
        free_slow(pointer);
    return moved;
}

static void *allocate_aligned(size_t alignment, size_t size)
{
    if (alignment <= HEAP_ALIGNMENT)
        return allocate(size);
    if (alignment > SIZE_MAX / 2 + 1) {
        errno = EINVAL;
        return NULL;
    }
    alignment = (size_t)2 << floor_log2(alignment - 1);
    void *block = fast_take_aligned(size, alignment);
    return likely(block) ? block : allocate_slow(size, alignment, false);
}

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
    if (unlikely(__builtin_mul_overflow(count, size, &size)))
        return out_of_memory();
    void *block = size <= SMALL_MAX ? take_cell(size) : fast_take_medium(size);
    return likely(block) ? zeros_clear(block, size, false)
                         : allocate_slow(size, HEAP_ALIGNMENT, true);
}

EXPORT void *realloc(void *pointer, size_t size)
{
    return reallocate(pointer, size);
}

EXPORT void *reallocarray(void *pointer, size_t count, size_t size)
{
    return __builtin_mul_overflow(count, size, &size) ? out_of_memory() : reallocate(pointer, size);
}

EXPORT void *memalign(size_t alignment, size_t size)
{
    return allocate_aligned(alignment, size);
}

EXPORT void *aligned_alloc(size_t alignment, size_t size)
{
    return allocate_aligned(alignment, size);
}

EXPORT int posix_memalign(void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || (alignment & (alignment - 1)))
        return EINVAL;
    void *block = allocate_aligned(alignment, size);
    if (!block)
        return ENOMEM;
    *result = block;
    return 0;
}

EXPORT void *valloc(size_t size)
{
    return allocate_aligned(os_page_size(), size);
}

EXPORT void *pvalloc(size_t size)
{
    size_t rounded = round_up(size, os_page_size());
    return rounded < size ? out_of_memory() : allocate_aligned(os_page_size(), rounded);
}

EXPORT size_t malloc_usable_size(void *pointer)
{
    unsigned size_class = vet_home_cell(this_thread.for_cells, pointer, true);
    return likely(size_class) ? class_sizes[size_class] : usable_size_slow(pointer);
}

EXPORT void cfree(void *pointer)
{
    release(pointer);
}

EXPORT void free_sized(void *pointer, size_t size)
{
    (void)size;
    release(pointer);
}

EXPORT void free_aligned_sized(void *pointer, size_t alignment, size_t size)
{
    (void)alignment;
    (void)size;
    release(pointer);
}
