/* A program has an allocator inside it, and a library in it uses jemalloc's calls if their names
 * exist. */
#include "../support/expect.h"

#include <dlfcn.h>

enum { STEP = 16 };

static _Alignas(STEP) char arena[MIB];
static size_t used;
static void *last_freed;

void *malloc(size_t size)
{
    char *block = arena + used;
    used += (size / STEP + 1) * STEP;
    return block;
}

void *calloc(size_t count, size_t size)
{
    return malloc(count * size);
}

void *realloc(void *block, size_t size)
{
    return block ? memmove(malloc(size), block, size) : malloc(size);
}

void free(void *block)
{
    last_freed = block;
}

int main(void)
{
    void *(*allocate)(size_t, int);
    void (*sized_free)(void *, size_t, int);
    EXPECT(dlsym(RTLD_DEFAULT, "memmgr_is_live"));
    EXPECT((*(void **)&allocate = dlsym(RTLD_DEFAULT, "mallocx")));
    EXPECT((*(void **)&sized_free = dlsym(RTLD_DEFAULT, "sdallocx")));
    char *block = allocate(100, 0);
    EXPECT(block >= arena && block < arena + sizeof arena);
    sized_free(block, 100, 0);
    EXPECT(last_freed == block);
    return 0;
}
