/* Whole layouts. "U3 f2" is a used block of 3 units and then a hole of 2. */
#include "core/core.h"
#include "core/index.h"
#include "core/search.h"
#include "core/validate.h"

#include <criterion/criterion.h>
#include <stdio.h>
#include <string.h>

enum { LENGTH = 100, CAPACITY = 4000, UNIT_SHIFT = 4, SEGMENT_SHIFT = 2 };

static _Alignas(64) unsigned char range[CAPACITY << UNIT_SHIFT];
static int32_t tables[2][4096];
static mm_core core;

static void start(memmgr_fit fit, bool indexed, uint8_t tag_bytes)
{
    core = (mm_core){.base = range,
                     .unit_shift = UNIT_SHIFT,
                     .tag_bytes = tag_bytes,
                     .header_bytes = tag_bytes,
                     .fit = (uint8_t)fit};
    memset(tables, 0, sizeof tables);
    if (indexed)
        mm_index_attach(&core, tables[0], LENGTH, SEGMENT_SHIFT);
    cr_assert(mm_core_format(&core, LENGTH));
}

static void expect_layout(const char *expected)
{
    char layout[200] = "";
    for (mm_span span = mm_core_next(&core, (mm_span){0}); span.size;
         span = mm_core_next(&core, span))
        (void)snprintf(strchr(layout, '\0'), 16, "%s%c%u", span.at ? " " : "",
                       mm_core_is_live(&core, span.at) ? 'U' : 'f', span.size);
    cr_assert_str_eq(layout, expected);
    cr_assert(mm_core_validate(&core), "at %s", expected);
}

static mm_units take(mm_units size)
{
    mm_span hole = mm_core_find(&core, size);
    return hole.size ? mm_core_take(&core, (mm_place){hole, hole.at}, size).at : MM_NOWHERE;
}

static void fill_with_tens(void)
{
    for (mm_units at = 0; at < LENGTH; at += 10)
        cr_assert_eq(take(10), at);
}

/* Runs a test for each policy and tag width, with and without the index. */
static void in_every_shape(void (*test)(void))
{
    for (memmgr_fit fit = MEMMGR_FIRST_FIT; fit <= MEMMGR_BEST_FIT; fit++) {
        for (unsigned shape = 0; shape < 6; shape++) {
            start(fit, shape % 2, (uint8_t)(2 << shape / 2));
            test();
        }
    }
}

#define SHAPE_TEST(name)      \
    static void name(void);   \
    Test(core, name)          \
    {                         \
        in_every_shape(name); \
    }                         \
    static void name(void)

SHAPE_TEST(cuts_from_the_low_end_until_full)
{
    expect_layout("f100");
    take(30);
    expect_layout("U30 f70");
    cr_assert_eq(take(71), MM_NOWHERE);
    take(70);
    expect_layout("U30 U70");
    cr_assert_eq(take(2), MM_NOWHERE);
}

SHAPE_TEST(merges_with_every_mix_of_neighbours)
{
    fill_with_tens();
    mm_core_release(&core, 20);
    expect_layout("U10 U10 f10 U10 U10 U10 U10 U10 U10 U10");
    mm_core_release(&core, 30);
    expect_layout("U10 U10 f20 U10 U10 U10 U10 U10 U10");
    mm_core_release(&core, 60);
    mm_core_release(&core, 50);
    expect_layout("U10 U10 f20 U10 f20 U10 U10 U10");
    mm_span merged = mm_core_release(&core, 40);
    expect_layout("U10 U10 f50 U10 U10 U10");
    cr_assert(merged.at == 20 && merged.size == 50);
}

SHAPE_TEST(merges_at_both_ends_and_ends_as_new)
{
    fill_with_tens();
    mm_core_release(&core, 0);
    mm_core_release(&core, 90);
    expect_layout("f10 U10 U10 U10 U10 U10 U10 U10 U10 f10");
    for (mm_units at = 10; at < 50; at += 10) {
        mm_core_release(&core, at);
        mm_core_release(&core, 90 - at);
    }
    expect_layout("f100");
    cr_assert_eq(mm_core_largest_hole(&core), LENGTH);
    cr_assert_eq(take(LENGTH), 0);
}

SHAPE_TEST(an_exact_fit_leaves_no_hole)
{
    fill_with_tens();
    mm_core_release(&core, 40);
    cr_assert_eq(take(10), 40);
    expect_layout("U10 U10 U10 U10 U10 U10 U10 U10 U10 U10");
}

SHAPE_TEST(resizes_in_place)
{
    take(30), take(30), take(40);
    cr_assert_not(mm_core_resize(&core, 0, 31));
    cr_assert(mm_core_resize(&core, 0, 20));
    expect_layout("U20 f10 U30 U40");
    cr_assert(mm_core_resize(&core, 0, 5));
    expect_layout("U5 f25 U30 U40");
    cr_assert(mm_core_resize(&core, 30, 25));
    expect_layout("U5 f25 U25 f5 U40");
    cr_assert(mm_core_resize(&core, 0, 30));
    expect_layout("U30 U25 f5 U40");
    cr_assert_not(mm_core_resize(&core, 60, 41));
}

SHAPE_TEST(an_aligned_block_leaves_its_gap_free)
{
    take(5);
    mm_core_take(&core, mm_core_find_aligned(&core, 10, (mm_alignment){32, 2, UINT32_MAX}), 10);
    expect_layout("U5 f25 U10 f60");
    cr_assert_eq(mm_core_find_aligned(&core, 10, (mm_alignment){128, 2, UINT32_MAX}).hole.size, 0);
    cr_assert_eq(mm_core_block_around(&core, 99).at, 40);
    cr_assert_eq(mm_core_block_around(&core, 29).at, 5);
}

SHAPE_TEST(divides_and_joins_used_blocks)
{
    take(7), take(63);
    mm_core_release(&core, 0);
    mm_core_divide(&core, 7, 10, 6);
    expect_layout("f7 U10 U10 U10 U10 U10 U13 f30");
    mm_core_join(&core, (mm_span){17, 30});
    expect_layout("f7 U10 U30 U10 U13 f30");
    mm_core_join(&core, (mm_span){7, 63});
    mm_core_release(&core, 7);
    expect_layout("f100");
}

SHAPE_TEST(a_damaged_tag_is_unsound_and_so_is_the_block_before_it)
{
    fill_with_tens();
    mm_core_release(&core, 10);
    for (mm_units at = 0; at < LENGTH; at += 10)
        cr_assert_eq(mm_core_sound_size(&core, at), 10);
    for (int byte = 0; byte < 256; byte += 51) {
        memset(mm_core_address(&core, 50), byte, core.tag_bytes);
        cr_assert_eq(mm_core_sound_size(&core, 40) + mm_core_sound_size(&core, 50), 0);
    }
}

Test(core, blocks_and_holes_between_edges_leave_the_range_unwritten)
{
    enum { EDGE = 1 << MM_EDGE_SHIFT };
    static mm_edge edges[CAPACITY / EDGE + 1];
    for (memmgr_fit fit = MEMMGR_FIRST_FIT; fit <= MEMMGR_BEST_FIT; fit++) {
        core = (mm_core){.base = memset(range, 0, sizeof range),
                         .edges = edges,
                         .unit_shift = UNIT_SHIFT,
                         .tag_bytes = 4,
                         .header_bytes = 4,
                         .fit = (uint8_t)fit};
        mm_index_attach(&core, memset(tables, 0, sizeof tables), CAPACITY, SEGMENT_SHIFT);
        mm_core_format(&core, CAPACITY);
        take(EDGE), take(EDGE), take(EDGE);
        mm_core_release(&core, EDGE);
        expect_layout("U1024 f1024 U1024 f928");
        cr_assert(!range[0] && memcmp(range, range + 1, sizeof range - 1) == 0);
    }
}

Test(core, each_policy_picks_its_own_hole)
{
    const mm_units expected[] = {
        [MEMMGR_FIRST_FIT] = 0, [MEMMGR_NEXT_FIT] = 60, [MEMMGR_BEST_FIT] = 30};
    for (memmgr_fit fit = MEMMGR_FIRST_FIT; fit <= MEMMGR_BEST_FIT; fit++) {
        start(fit, true, 4);
        take(20), take(10), take(10), take(20);
        mm_core_release(&core, 0);
        mm_core_release(&core, 30);
        expect_layout("f20 U10 f10 U20 f40");
        cr_assert_eq(take(8), expected[fit]);
    }
}

Test(core, grows_shrinks_and_moves_its_index)
{
    for (memmgr_fit fit = MEMMGR_FIRST_FIT; fit <= MEMMGR_BEST_FIT; fit++) {
        start(fit, true, 4);
        take(40), take(60);
        mm_core_release(&core, 0);
        mm_index_move(&core, tables[1], CAPACITY);
        mm_core_set_length(&core, 1000);
        expect_layout("f40 U60 f900");
        cr_assert_eq(core.index.levels, 2);
        cr_assert_eq(mm_core_largest_hole(&core), 900);
        mm_core_set_length(&core, CAPACITY);
        expect_layout("f40 U60 f3900");
        cr_assert_eq(core.index.levels, 3);
        cr_assert_eq(mm_core_find(&core, 41).at, 100);
        mm_core_set_length(&core, 110);
        expect_layout("f40 U60 f10");
        cr_assert_eq(mm_core_largest_hole(&core), 40);
    }
}
