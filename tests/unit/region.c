#include "../support/random.h"

#include <criterion/criterion.h>
#include <memmgr/region.h>
#include <string.h>
#include <sys/mman.h>

static _Alignas(64) unsigned char buffer[1 << 16];
static const size_t sizes[] = {200, 1000, 5000, sizeof buffer};

static memmgr_region_stats stats_of(const memmgr_region *region)
{
    memmgr_region_stats stats;
    memmgr_region_get_stats(region, &stats, sizeof stats);
    return stats;
}

Test(region, fifty_bytes_work_at_any_address)
{
    for (size_t offset = 0; offset < 32; offset++) {
        void *block = memmgr_region_alloc(memmgr_region_init(buffer + offset, 50, NULL), 8);
        cr_assert(block && (uintptr_t)block % _Alignof(max_align_t) == 0);
    }
}

Test(region, refuses_what_cannot_work)
{
    cr_assert_null(memmgr_region_init(NULL, 100, NULL));
    cr_assert_null(memmgr_region_init(buffer, 0, NULL));
    cr_assert_null(memmgr_region_init(buffer, 8, &(memmgr_region_options){MEMMGR_FIRST_FIT, 1}));
    cr_assert_not_null(
        memmgr_region_init(buffer, 9, &(memmgr_region_options){MEMMGR_FIRST_FIT, 1}));
    cr_assert_null(memmgr_region_init(buffer, 100, &(memmgr_region_options){MEMMGR_FIRST_FIT, 3}));
    cr_assert_null(memmgr_region_init(buffer, 100, &(memmgr_region_options){(memmgr_fit)3, 1}));
    cr_assert_null(memmgr_region_init(
        buffer, 5000, &(memmgr_region_options){MEMMGR_FIRST_FIT, SIZE_MAX / 2 + 1}));
    cr_assert(!memmgr_region_alloc(NULL, 1) && !memmgr_region_free(NULL, buffer) &&
              !memmgr_region_validate(NULL));

    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        memmgr_region *region = memmgr_region_init(buffer, sizes[i], NULL);
        const size_t impossible[] = {0, sizes[i], UINT32_MAX, SIZE_MAX / 2, SIZE_MAX - 1, SIZE_MAX};
        for (size_t j = 0; j < sizeof impossible / sizeof *impossible; j++)
            cr_assert_null(memmgr_region_alloc(region, impossible[j]));
        cr_assert_null(memmgr_region_alloc_aligned(region, 1, 0));
        cr_assert_null(memmgr_region_alloc_aligned(region, 1, 48));
        cr_assert_null(memmgr_region_alloc_aligned(region, 1, SIZE_MAX / 2 + 1));
        cr_assert_eq(stats_of(region).live_blocks, 0);
    }
}

Test(region, a_copy_of_real_tags_is_not_live)
{
    for (size_t i = 1; i < sizeof sizes / sizeof *sizes; i++) {
        memmgr_region *region = memmgr_region_init(buffer, sizes[i], NULL);
        unsigned char *first = memmgr_region_alloc(region, 20);
        memmgr_region_alloc(region, 20);
        unsigned char *host = memmgr_region_alloc(region, 200);
        memcpy(host, first - 16, 80);
        for (unsigned char *inside = host + 1; inside < host + 200; inside++)
            cr_assert(!memmgr_region_is_live(region, inside) &&
                      !memmgr_region_free(region, inside));
        cr_assert(!memmgr_region_is_live(region, NULL) &&
                  !memmgr_region_is_live(region, buffer + sizes[i]));
        cr_assert(memmgr_region_free(region, host) && !memmgr_region_free(region, host));
        cr_assert(memmgr_region_validate(region));
    }
}

Test(region, realloc_at_its_edges)
{
    memmgr_region *region = memmgr_region_init(buffer, 1000, NULL);
    char *block = memcpy(memmgr_region_realloc(region, NULL, 10), "contents", 9);
    cr_assert_null(memmgr_region_realloc(region, block, 1000));
    cr_assert_null(memmgr_region_realloc(region, block, SIZE_MAX));
    cr_assert_null(memmgr_region_realloc(region, block + 1, 5));
    cr_assert(memmgr_region_is_live(region, block));
    memmgr_region_alloc(region, 1);
    char *moved = memmgr_region_realloc(region, block, 100);
    cr_assert(moved != block && strcmp(moved, "contents") == 0);
    cr_assert_null(memmgr_region_realloc(region, moved, 0));
    cr_assert_eq(stats_of(region).live_blocks, 1);
}

Test(region, statistics_add_up)
{
    memmgr_region *region =
        memmgr_region_init(buffer, 1000, &(memmgr_region_options){MEMMGR_FIRST_FIT, 1});
    void *first = memmgr_region_alloc(region, 100);
    memmgr_region_alloc(region, 50);
    memmgr_region_free(region, first);
    memmgr_region_stats stats = stats_of(region);
    memmgr_region_stats expected = {1, 50, 9 + 3 * 2, 935, 2, 835, 150};
    cr_assert_arr_eq(&stats, &expected, sizeof stats);

    memset(&stats, 0xFF, sizeof stats);
    memmgr_region_get_stats(region, &stats, sizeof stats.live_blocks);
    cr_assert(stats.live_blocks == 1 && stats.live_bytes == SIZE_MAX);
}

static memmgr_region *with_holes(size_t size, memmgr_fit fit, unsigned char **blocks)
{
    memmgr_region *region = memmgr_region_init(buffer, size, &(memmgr_region_options){fit, 1});
    for (size_t i = 0; i < 8; i++)
        blocks[i] = memset(memmgr_region_alloc(region, 16), 0x55, 16);
    for (size_t i = 1; i < 7; i += 2)
        memmgr_region_free(region, blocks[i]);
    return region;
}

Test(region, the_validator_notices_any_flipped_bit_of_a_tag)
{
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++) {
        unsigned char *blocks[8];
        memmgr_region *region = with_holes(sizes[i], MEMMGR_BEST_FIT, blocks);
        for (size_t bit = 0; bit < 8 * 16UL; bit++) {
            unsigned char *byte = blocks[bit / 16] - 1 - bit / 8 % 2;
            *byte ^= (unsigned char)(1 << bit % 8);
            cr_assert_not(memmgr_region_validate(region), "%zu bytes, bit %zu", sizes[i], bit);
            *byte ^= (unsigned char)(1 << bit % 8);
        }
        cr_assert(memmgr_region_validate(region));
    }
}

Test(region, the_validator_survives_any_damage, .timeout = 30)
{
    uint64_t seed = 1;
    size_t noticed = 0;
    for (size_t round = 0; round < 30000; round++) {
        unsigned char *blocks[8];
        memmgr_region *region = with_holes(sizes[round % 3], (memmgr_fit)(round / 3 % 3), blocks);
        for (size_t i = 0; i < 3; i++)
            buffer[random_between(&seed, 0, (size_t)(blocks[7] - buffer) + 24)] =
                (unsigned char)random_next(&seed);
        noticed += !memmgr_region_validate(region);
    }
    cr_assert_gt(noticed, 10000);
}

Test(region, serves_a_block_beyond_4_gib)
{
    size_t size = (size_t)6 << 30;
    void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    cr_assert_neq(memory, MAP_FAILED);
    memmgr_region *region =
        memmgr_region_init(memory, size, &(memmgr_region_options){MEMMGR_BEST_FIT, 1});
    char *large = memmgr_region_alloc(region, (size_t)5 << 30);
    char *small = memmgr_region_alloc(region, 1);
    cr_assert(large && small > large + ((size_t)5 << 30));
    cr_assert(memmgr_region_free(region, large) && memmgr_region_is_live(region, small));
    cr_assert(memmgr_region_validate(region));
}
