/* The bounds on idle pages and caches, as docs/limits.md states them. */
#include "pages/budget.h"

#include <criterion/criterion.h>

static size_t most_for_caches(void)
{
    size_t granted = 0;
    while (granted < GIB && budget_grant_cache(MIB))
        granted += MIB;
    budget_return_cache(granted);
    return granted;
}

Test(budget, caches_get_32_mib_and_a_sixteenth_of_the_heap)
{
    cr_assert_eq(most_for_caches(), 32 * MIB);
    budget_count(160 * MIB, 0);
    cr_assert_eq(most_for_caches(), 42 * MIB);
}

Test(budget, busy_threads_get_4_mib_each_up_to_256)
{
    budget_note_busy_threads(20);
    cr_assert_eq(most_for_caches(), 80 * MIB);
    budget_note_busy_threads(1000);
    cr_assert_eq(most_for_caches(), 256 * MIB);
}

Test(budget, idle_pages_may_be_half_of_those_in_use_or_four_times_if_scattered)
{
    budget_count(1000 * MIB, 0);
    budget_count(-900 * (long)MIB, 52 * MIB);
    cr_assert_eq(budget_debt(), DEBT_NONE);
    budget_count(0, MIB);
    cr_assert_eq(budget_debt(), DEBT_MILD);
    budget_count(0, 349 * MIB);
    cr_assert_eq(budget_debt(), DEBT_MILD);
    budget_count(0, MIB);
    cr_assert_eq(budget_debt(), DEBT_SEVERE);
}
