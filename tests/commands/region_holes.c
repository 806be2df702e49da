/* Works among a given number of holes, for callgrind to count: region_holes FIT HOLES. */
#include "../support/expect.h"

#include <memmgr/region.h>

static void *blocks[200000];
static char buffer[16 << 20];

__attribute__((noinline)) static void allocate_among_holes(memmgr_region *region, size_t holes)
{
    for (size_t i = 0; i < 1000; i++) {
        void *block = memmgr_region_alloc(region, i % 2 ? 100 : 24);
        EXPECT(memmgr_region_is_live(region, blocks[i * 7919 % holes * 2 + 1]) &&
               memmgr_region_free(region, block));
    }
}

int main(int argc, char **argv)
{
    EXPECT(argc == 3);
    size_t holes = strtoul(argv[2], NULL, 10);
    memmgr_region *region = memmgr_region_init(
        buffer, holes * 128, &(memmgr_region_options){(memmgr_fit)(argv[1][0] - '0'), 0});
    for (size_t i = 0; i < 2 * holes; i++)
        blocks[i] = memmgr_region_alloc(region, 24);
    for (size_t i = 0; i < 2 * holes; i += 2)
        memmgr_region_free(region, blocks[i]);
    allocate_among_holes(region, holes);
    return 0;
}
