/* The two classic interfaces. */
#include "../support/expect.h"
#include "../support/random.h"

#include <criterion/criterion.h>
#include <limits.h>
#include <memmgr/memallocator.h>
#include <memmgr/memory_alloc.h>
#include <sys/mman.h>

static unsigned char buffer[400000];
static unsigned char *blocks[10000];

/* Fills, verifies and frees, ten times. Returns the blocks served in the last round. */
static size_t scenario(unsigned size, unsigned low, unsigned high)
{
    static size_t sizes[COUNT_OF(blocks)];
    memset(buffer, 0xEE, size + 2);
    memory_init(buffer + 1, size);
    size_t count = 0;
    for (uint64_t round = 0, seed = size; round < 10; round++) {
        for (count = 0; (blocks[count] = memory_alloc(
                             (unsigned)(sizes[count] = random_between(&seed, low, high))));
             count++)
            memset(blocks[count], (int)count, sizes[count]);
        for (size_t i = 0; i < count; i++) {
            cr_assert(is_all(blocks[i], sizes[i], (int)i));
            cr_assert(memory_check(blocks[i]) == 1 && memory_check(blocks[i] + 1) == 0);
            cr_assert(memory_free(blocks[i]) == 0 && memory_check(blocks[i]) == 0);
        }
        void *nearly_all = memory_alloc(size - 11 - (size < 4096 ? 0 : 400 + size / 40));
        cr_assert(nearly_all && memory_free(nearly_all) == 0);
    }
    cr_assert(buffer[0] == 0xEE && buffer[size + 1] == 0xEE);
    return count;
}

Test(memory_alloc, equal_blocks_reach_the_goal)
{
    static const unsigned goals[][3] = {{50, 8, 4},   {100, 8, 9},  {200, 8, 19}, {50, 24, 1},
                                        {100, 24, 3}, {200, 24, 7}, {100, 92, 1}, {50, 5, 6},
                                        {100, 5, 13}, {200, 15, 11}};
    for (size_t i = 0; i < COUNT_OF(goals); i++)
        cr_assert_eq(scenario(goals[i][0], goals[i][1], goals[i][1]), goals[i][2], "row %zu", i);
    for (unsigned size = 8; size <= 24; size++)
        cr_assert_eq(scenario(200, size, size), 195 / (size + 2));
}

Test(memory_alloc, random_sizes)
{
    for (unsigned size = 50; size <= 200; size *= 2)
        cr_assert_geq(scenario(size, 8, 24), size / 27);
    scenario(1000, 500, 5000);
    scenario(4000, 500, 5000);
    scenario(50000, 8, 50000);
    cr_assert_geq(scenario(100000, 8, 50000), 1);
}

Test(memory_alloc, every_order_of_freeing_restores_the_capacity)
{
    for (unsigned order = 0; order < 4 * 4 * 4 * 4; order++) {
        memory_init(buffer, 50);
        for (size_t i = 0; i < 4; i++)
            blocks[i] = memory_alloc(8);
        unsigned freed = 0;
        for (unsigned turn = 0; turn < 4; turn++) {
            unsigned i = order >> 2 * turn & 3;
            cr_assert_eq(memory_free(blocks[i]), (int)(freed >> i & 1));
            freed |= 1U << i;
        }
        cr_assert_eq(memory_alloc(43) != NULL, freed == 15);
    }
}

Test(memory_alloc, fails_without_a_region)
{
    cr_assert(!memory_alloc(1) && memory_free(buffer) == 1);
    memory_init(buffer, 100);
    cr_assert(!memory_alloc(0) && !memory_alloc(UINT_MAX) && memory_free(NULL) == 1);
    memory_init(NULL, 100);
    cr_assert_null(memory_alloc(1));
    memory_init(buffer, 3);
    cr_assert_null(memory_alloc(1));
}

Test(memallocator, capacity_is_byte_exact)
{
    int overhead = memgetblocksize();
    cr_assert_eq(memgetminimumsize(), overhead);
    cr_assert(!meminit(buffer, overhead) && !meminit(NULL, 100) && !meminit(buffer, -1) &&
              !memalloc(1));
    for (int bytes = 1; bytes < 100000; bytes = bytes * 3 + 1) {
        cr_assert(meminit(buffer + 1, overhead + bytes));
        cr_assert(!memalloc(bytes + 1) && !memalloc(0) && !memalloc(-1) && !memalloc(INT_MAX));
        cr_assert(memalloc(bytes) && !memalloc(1));
    }
    meminit(buffer, 2 * overhead + 2);
    cr_assert(memalloc(1) && memalloc(1) && !memalloc(1));
    meminit(buffer, 10000 * (overhead + 16));
    for (size_t i = 0; i < 10000; i++)
        cr_assert(blocks[i] = memalloc(16));
    for (size_t i = 0; i < 10000; i++)
        memfree(blocks[i * 7 % 10000]);
    cr_assert(memalloc(10000 * (overhead + 16) - overhead));
}

Test(memallocator, the_largest_pool_is_exact_too)
{
    void *memory = mmap(NULL, INT_MAX, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    cr_assert(meminit(memory, INT_MAX));
    void *small = memalloc(1);
    cr_assert(memalloc(INT_MAX - 2 * memgetblocksize() - 1));
    memfree(small);
    cr_assert_eq(memalloc(1), small);
}

Test(memallocator, next_fit_wraps_and_reuses_exact_holes)
{
    meminit(buffer, 3 * memgetblocksize() + 11);
    char *first = memalloc(5);
    char *second = memalloc(5);
    char *third = memalloc(1);
    memfree(first), memfree(third), memfree(first), memfree(second + 1), memfree(NULL);
    cr_assert(memalloc(5) == first && memalloc(1) == third && !memalloc(1));

    meminit(buffer, 1000);
    first = memalloc(10);
    second = memalloc(10);
    memfree(first);
    cr_assert_gt((char *)memalloc(10), second);
}

Test(memallocator, a_forgotten_pool_is_never_touched)
{
    void *old = malloc(100);
    meminit(old, 100);
    void *block = memalloc(10);
    free(old);
    cr_assert(meminit(buffer, 100));
    memfree(block);
    memdone(), memdone();
    cr_assert_null(memalloc(1));
}
