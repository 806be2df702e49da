/* Regions that move, and regions that an earlier release has saved. */
#include "damage.h"

#include "../support/random.h"

#include <criterion/criterion.h>
#include <memmgr/region.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum { MOST_BYTES = 20000, SHAPES = 4 * 3 * 3 };

static _Alignas(64) unsigned char origin[MOST_BYTES + 64], copy[MOST_BYTES + 128];

struct shape {
    size_t size;
    memmgr_region_options options;
};

static struct shape shape_number(size_t number)
{
    static const size_t sizes[] = {100, 1000, 4096, MOST_BYTES};
    static const size_t alignments[] = {1, 8, 16};
    return (struct shape){sizes[number % 4],
                          {(memmgr_fit)(number / 4 % 3), alignments[number / 12]}};
}

/* Five blocks, of which the second and fourth are freed. Each holds its own number. */
static void populate(unsigned char *buffer, struct shape shape)
{
    memmgr_region *region = memmgr_region_init(buffer, shape.size, &shape.options);
    void *blocks[5];
    for (int i = 0; i < 5; i++) {
        cr_assert_not_null(blocks[i] = memmgr_region_alloc(region, shape.size / 16));
        memset(blocks[i], i, shape.size / 16);
    }
    cr_assert(memmgr_region_free(region, blocks[1]) && memmgr_region_free(region, blocks[3]));
}

static void expect_populated_and_usable(unsigned char *buffer, size_t size)
{
    memmgr_region *region = memmgr_region_attach(buffer, size);
    cr_assert(memmgr_region_validate(region), "%zu bytes", size);
    unsigned char *live[3];
    size_t count = 0;
    for (memmgr_block block = {0}; memmgr_region_next(region, &block);) {
        cr_assert_eq(memmgr_region_usable_size(region, block.start), block.live ? block.size : 0);
        if (block.live && count++ < 3)
            live[count - 1] = block.start;
    }
    cr_assert_eq(count, 3);
    unsigned char *more = memmgr_region_alloc(region, size / 16);
    cr_assert(more > buffer && more < buffer + size && memmgr_region_free(region, more));
    for (size_t i = 0; i < count; i++) {
        cr_assert(live[i][0] == 2 * i && live[i][size / 16 - 1] == 2 * i);
        cr_assert(memmgr_region_free(region, live[i]) && memmgr_region_validate(region));
    }
}

Test(attach, opens_a_copy_exactly_where_the_blocks_stay_aligned)
{
    for (size_t number = 0; number < SHAPES; number++) {
        struct shape shape = shape_number(number);
        populate(origin + 3, shape);
        for (size_t shift = 0; shift < 40; shift++) {
            unsigned char *moved = memcpy(copy + 3 + shift, origin + 3, shape.size);
            cr_assert_null(memmgr_region_attach(moved, shape.size - 1));
            cr_assert_null(memmgr_region_attach(moved, shape.size + 1));
            cr_assert_eq(memmgr_region_attach(moved, shape.size) != NULL,
                         shift % shape.options.alignment == 0);
            cr_assert_arr_eq(moved, origin + 3, shape.size);
            if (shift % shape.options.alignment == 0)
                expect_populated_and_usable(moved, shape.size);
        }
    }
}

Test(attach, works_through_two_mappings_at_once)
{
    int file = memfd_create("region", 0);
    cr_assert_eq(ftruncate(file, MOST_BYTES), 0);
    char *first = mmap(NULL, MOST_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    char *second = mmap(NULL, MOST_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    char *reader = mmap(NULL, MOST_BYTES, PROT_READ, MAP_SHARED, file, 0);
    memmgr_region *one = memmgr_region_init(first, MOST_BYTES, NULL);
    memmgr_region *other = memmgr_region_attach(second, MOST_BYTES);
    char *block = memmgr_region_alloc(one, 100);
    cr_assert(
        memmgr_region_is_live(memmgr_region_attach(reader, MOST_BYTES), reader + (block - first)));
    cr_assert_not(memmgr_region_free(other, block));
    cr_assert(memmgr_region_free(other, second + (block - first)));
    cr_assert(!memmgr_region_is_live(one, block) && memmgr_region_validate(one));
}

Test(attach, refuses_what_is_no_region)
{
    cr_assert_null(memmgr_region_attach(NULL, 100));
    uint64_t seed = 1;
    for (size_t size = 0; size < 5000; size++) {
        unsigned char *buffer = malloc(size + !size);
        cr_assert_null(memmgr_region_attach(memset(buffer, 0, size), size));
        cr_assert_null(memmgr_region_attach(memset(buffer, 0xFF, size), size));
        for (size_t i = 0; i < size && i < 100; i++)
            buffer[i] = (unsigned char)random_next(&seed);
        cr_assert_null(memmgr_region_attach(buffer, size));
        free(buffer);
    }
}

/* The buffer is exactly as large as the region, so the sanitizer sees any read outside it. */
Test(attach, no_damaged_byte_of_the_state_leads_validate_astray, .timeout = 60)
{
    for (size_t number = 0; number < SHAPES; number++) {
        struct shape shape = shape_number(number);
        unsigned char *buffer = malloc(shape.size);
        populate(buffer, shape);
        size_t fixed_bytes = shape.size < 4096 ? 5 : 24;
        for (size_t at = 0; at < 80; at++) {
            for (unsigned flip = 1; flip < 256; flip += at < 5 ? 1 : 9) {
                buffer[at] ^= (unsigned char)flip;
                bool is_valid = memmgr_region_validate((memmgr_region *)buffer);
                bool is_attached = memmgr_region_attach(buffer, shape.size);
                bool is_fit = shape.size >= 4096 && at == 5; /* first and next fit look alike */
                cr_assert(at >= fixed_bytes || is_fit || (!is_valid && !is_attached));
                buffer[at] ^= (unsigned char)flip;
            }
        }
        free(buffer);
    }
}

/* The file holds what `populate` made of each shape in turn. It must never be made again. */
Test(attach, opens_regions_of_version_1)
{
    FILE *file = fopen(STORED_FOLDER "/regions-1.bin", "rb");
    cr_assert_not_null(file);
    for (size_t number = 0; number < SHAPES; number++) {
        size_t size = shape_number(number).size;
        cr_assert_eq(fread(copy, 1, size, file), size);
        expect_populated_and_usable(copy, size);
    }
    (void)fclose(file);
}

Test(attach, damage_that_validates_does_no_harm)
{
    uint64_t seed = 1;
    size_t accepted = 0;
    for (size_t round = 0; round < 6000; round++) {
        uint64_t plan[] = {random_next(&seed), random_next(&seed)};
        accepted += damage_is_accepted((const uint8_t *)plan, DAMAGE_HEAD + 3 * (1 + round % 3));
    }
    cr_assert(accepted > 600 && accepted < 5400, "%zu were accepted", accepted);
}
