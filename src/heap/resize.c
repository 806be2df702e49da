#include "heap/resize.h"

#include "heap/heap.h"
#include "heap/upkeep.h"
#include "pages/density.h"
#include "pool/mappings.h"
#include "pool/tagged.h"

#include <string.h>

#define SPARSE_COPY_FROM (256 * KIB)

/* A block that creeps up gets one part in this many to grow into, so most steps cost nothing. */
enum { SLACK_SHARE = 8 };

/* Returns the block's new address, or NULL if its contents would have to be copied. */
static void *resize(void *pointer, struct vetted block, size_t size)
{
    if (block.kind == KIND_CELL)
        return cell_suits(block.size, size) ? pointer : NULL;
    if (block.kind == KIND_MAPPING)
        return size > LARGE_MAX / 2 ? mapping_resize(pointer, size) : NULL;
    struct request request = {size, HEAP_ALIGNMENT, false};
    if ((!heap_settings.no_slabs && size <= SMALL_MAX) ||
        (size > block.size && (mapping_is_required(request) || mapping_is_preferred(request))))
        return NULL;
    return tagged_resize(block.pool, pointer, size) ? pointer : NULL;
}

/* Into zeroed memory. Pages that the program never wrote are not written here either. */
static void copy_written_pages(char *to, const char *from, size_t size)
{
    for (size_t at = 0, length; at < size; at += length) {
        length = min_size(PAGE_BYTES - (uintptr_t)(to + at) % PAGE_BYTES, size - at);
        if (from[at] || memcmp(from + at, from + at + 1, length - 1) != 0)
            memcpy(to + at, from + at, length);
    }
}

static void *resize_or_move(void *pointer, struct vetted block, size_t size)
{
    void *moved = resize(pointer, block, size);
    if (moved) {
        upkeep_after_call(distance(size, block.size));
        return moved;
    }
    size_t kept = min_size(block.size, size);
    bool is_sparse = kept >= SPARSE_COPY_FROM && density_of(block.size) == DENSITY_SPARSE;
    if (!(moved = heap_allocate(size, HEAP_ALIGNMENT, is_sparse)))
        return NULL;
    if (is_sparse)
        copy_written_pages(moved, pointer, kept);
    else
        memcpy(moved, pointer, kept);
    heap_free(pointer, block);
    return moved;
}

void *heap_reallocate(void *pointer, struct vetted block, size_t size)
{
    if (size > (size_t)PTRDIFF_MAX)
        return NULL;
    bool has_slack = block.kind != KIND_CELL && block.size > SMALL_MAX && !heap_settings.no_slabs &&
                     !heap_settings.limit;
    size_t slack = has_slack ? block.size / SLACK_SHARE : 0;
    if (slack && size <= block.size && size >= block.size - slack)
        return pointer;
    if (block.kind == KIND_TAGGED)
        heap_learn_from(pointer, block.size);
    void *result = NULL;
    if (size > block.size && size < block.size + slack)
        result = resize_or_move(pointer, block, block.size + slack);
    if (!result)
        result = resize_or_move(pointer, block, size);
    if (!result && block.kind == KIND_MAPPING) /* the failed copy has freed some addresses */
        result = mapping_resize(pointer, size);
    return result || size > block.size ? result : pointer;
}
