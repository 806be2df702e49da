#include "damage.h"

#include "../support/random.h"

#include <memmgr/region.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCKS = 40, EDIT_BYTES = 3, FRONT = 400 };

static void use(memmgr_region *region, size_t size, uint64_t seed)
{
    void *blocks[BLOCKS] = {0};
    for (size_t step = 0; step < 3 * (size_t)BLOCKS; step++) {
        void **block = &blocks[random_between(&seed, 0, BLOCKS - 1)];
        size_t bytes = random_between(&seed, 1, step % 10 ? size / 40 : 2 * size);
        if (step % 7 == 0) {
            void *moved = memmgr_region_realloc(region, *block, bytes);
            *block = moved ? moved : *block;
            continue;
        }
        memmgr_region_free(region, *block);
        *block =
            step % 3 ? memmgr_region_alloc_aligned(region, bytes, (size_t)1 << step % 6) : NULL;
        if (*block)
            memset(*block, step % 2 ? (int)step : 0, bytes);
    }
}

static void free_all(memmgr_region *region)
{
    for (memmgr_block block = {0}; memmgr_region_next(region, &block);)
        if (block.live && memmgr_region_free(region, block.start))
            block = (memmgr_block){0};
}

bool damage_is_accepted(const uint8_t *plan, size_t length)
{
    static const size_t sizes[] = {50, 200, 300, 4095, 4096, 5000, 8192, 20000, 70000};
    if (length < DAMAGE_HEAD)
        return false;
    size_t size = sizes[plan[0] % (sizeof sizes / sizeof *sizes)];
    uint8_t *buffer = malloc(size);
    memmgr_region_options options = {(memmgr_fit)(plan[1] % 3), (size_t)1 << plan[1] / 3 % 5};
    use(memmgr_region_init(memset(buffer, 0, size), size, &options), size, plan[2]);
    for (const uint8_t *edit = plan + DAMAGE_HEAD; edit + EDIT_BYTES <= plan + length;
         edit += EDIT_BYTES) {
        /* Half of the edits fall where a region keeps its own state. */
        size_t at = edit[0] | (size_t)(edit[1] >> 1) << 8;
        buffer[(edit[1] & 1 ? at % FRONT : at) % size] ^= edit[2];
    }
    memmgr_region *region = memmgr_region_attach(buffer, size);
    bool is_accepted = region && memmgr_region_validate(region);
    if (is_accepted) {
        use(region, size, ~(uint64_t)plan[2]);
        free_all(region);
        if (!memmgr_region_validate(region))
            abort();
    }
    free(buffer);
    return is_accepted;
}
