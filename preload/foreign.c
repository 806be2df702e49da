/* Hands blocks that glibc made back to glibc. */
#include "heap/gate.h"
#include "os/loader.h"
#include "pool/misuse.h"
#include "preload.h"

#include <malloc.h>

void glibc_free(void *pointer) __asm__("__libc_free");
void *glibc_realloc(void *pointer, size_t size) __asm__("__libc_realloc");
struct mallinfo glibc_mallinfo(void) __asm__("__libc_mallinfo");

static bool glibc_has_allocated(void)
{
    static bool known;
    if (!peek(known)) {
        struct mallinfo info = glibc_mallinfo();
        poke(known, info.arena || info.hblks);
    }
    return peek(known);
}

static void require_glibc_block(const void *pointer, const char *call)
{
    bool aligned = (uintptr_t)pointer % HEAP_ALIGNMENT == 0;
    bool possible = aligned && glibc_has_allocated();
    if (aligned && vet_was_ours(pointer) && !(possible && os_is_mapped(pointer)))
        misuse_abort(MISUSE_DOUBLE_FREE, call, pointer);
    if (!possible)
        misuse_abort(MISUSE_INVALID_POINTER, call, pointer);
}

void foreign_free(void *pointer)
{
    require_glibc_block(pointer, "free");
    glibc_free(pointer);
}

void *foreign_reallocate(void *pointer, size_t size)
{
    require_glibc_block(pointer, "realloc");
    return glibc_realloc(pointer, size);
}

size_t foreign_usable_size(void *pointer)
{
    require_glibc_block(pointer, "malloc_usable_size");
    size_t (*function)(void *pointer) = LIBC_FUNCTION(malloc_usable_size); /* no second name */
    return function ? function(pointer) : 0;
}
