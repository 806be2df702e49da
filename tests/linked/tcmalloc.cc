// Linked with tcmalloc: its calls, the standard ones and C++'s work on the same blocks.
#include "../preload/served.h"

#include <gperftools/tcmalloc.h>
#include <new>

int main()
{
    expect_served();
    for (size_t size = 1; size < 8 * MIB; size = size * 3 + 1) {
        void *blocks[] = {tc_malloc(size),
                          tc_calloc(size, 1),
                          tc_memalign(256, size),
                          tc_valloc(size),
                          tc_realloc(malloc(1), size),
                          tc_new(size),
                          tc_newarray_nothrow(size, std::nothrow)};
        for (void *block : blocks) {
            EXPECT(memmgr_is_live(block) && tc_malloc_size(block) >= size);
            free(block);
        }
        tc_free_sized(malloc(size), size);
        tc_delete(operator new(size));
    }
    try {
        fail("tc_new gave %p", tc_new(size_t(1) << 60));
    } catch (const std::bad_alloc &) {
        return 0;
    }
}
