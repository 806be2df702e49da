/* How well a thread's cache spares it the pool's lock, and what that wastes. The clock advances
 * with the calls, so the counts are the same on every run. */
#include "direct.h"

#include "os/clock.h"
#include "pages/budget.h"

#include "../support/expect.h"
#include "../support/random.h"

#include <sys/wait.h>

enum { SLOTS = 200, STEPS = 500000, NANOSECONDS_PER_CALL = 100 };

static uint64_t now = SECOND;

uint64_t wrapped_now(void) __asm__("__wrap_clock_now");
uint64_t wrapped_roughly(void) __asm__("__wrap_clock_roughly");

uint64_t wrapped_now(void)
{
    return now;
}

uint64_t wrapped_roughly(void)
{
    return now;
}

static void *allocate(size_t size)
{
    now += NANOSECONDS_PER_CALL;
    void *block = direct_allocate(size, HEAP_ALIGNMENT, false);
    EXPECT(block);
    return block;
}

/* Replaces one block of a working set. Returns the new one. */
static void *churn_once(size_t least, size_t most)
{
    static void *slots[SLOTS];
    static uint64_t seed = 1;
    void **slot = &slots[random_between(&seed, 0, SLOTS - 1)];
    direct_free(*slot);
    return *slot = allocate(random_between(&seed, least, most));
}

static size_t locks_for_churn(void)
{
    uint32_t before = thread_locks.requests;
    for (size_t step = 0; step < STEPS; step++)
        churn_once(2 * KIB, 16 * KIB);
    return thread_locks.requests - before;
}

/* The gaps between survivors are a debt that is not worth paying, so it lasts. */
static void a_cache_still_works_after_the_load_has_halved(void)
{
    static void *load[4000];
    size_t at_first = locks_for_churn();
    for (size_t i = 0; i < COUNT_OF(load); i++)
        load[i] = allocate(32 * KIB);
    for (size_t i = 0; i < COUNT_OF(load); i += 2)
        direct_free(load[i]);
    size_t afterwards = locks_for_churn();
    printf("locks: %zu at first, %zu after the load has halved\n", at_first, afterwards);
    EXPECT(budget_debt() == DEBT_MILD && at_first < STEPS / 10 && afterwards < 2 * at_first);
}

static void a_cache_keeps_nothing_of_a_heap_that_is_torn_down(void)
{
    static void *load[20000];
    uint64_t seed = 2;
    locks_for_churn();
    for (size_t i = 0; i < COUNT_OF(load); i++)
        load[i] = allocate(random_between(&seed, 2 * KIB, 16 * KIB));
    for (size_t i = 0; i < COUNT_OF(load); i++)
        direct_free(load[i * 7919 % COUNT_OF(load)]);
    struct holding held = {0};
    cache_add_holding(this_thread.cache, &held);
    printf("%zu bytes are cached after a tear-down\n", held.bytes);
    EXPECT(held.bytes < 128 * KIB);
}

static void an_empty_bin_borrows_from_the_next_and_no_further(void)
{
    size_t borrowed = 0;
    for (size_t step = 0; step < STEPS; step++) {
        size_t size = 2 * KIB + step * 7919 % (14 * KIB);
        size_t given = block_size(churn_once(size, size));
        unsigned classes = medium_class(BLOCK_HEADER + given) - class_for(size, HEAP_ALIGNMENT);
        EXPECT(given >= size && given <= size + size / 4 + BLOCK_HEADER && classes <= 1);
        borrowed += classes;
    }
    printf("%zu of %d blocks were borrowed\n", borrowed, STEPS);
    EXPECT(borrowed > 0 && borrowed < STEPS / 5);
}

/* Each kept block follows some calls for the class above, whose bin then has a block to spare. */
static void keep_blocks(size_t size, void (*use_above)(size_t size))
{
    enum { KEPT = 4000 };
    size_t above = class_sizes[class_for(size, HEAP_ALIGNMENT) + 1] - BLOCK_HEADER;
    size_t bytes = 0;
    for (size_t kept = 0; kept < KEPT; kept++) {
        use_above(above);
        bytes += block_size(allocate(size));
    }
    printf("kept blocks of %zu bytes take %zu each\n", size, bytes / KEPT);
    EXPECT(bytes / KEPT <= size + size / 100);
}

static void use_one_for_scratch(size_t size)
{
    direct_free(allocate(size));
}

static void use_a_few(size_t size)
{
    static void *slots[SLOTS];
    static uint64_t seed = 3;
    for (size_t call = 0; call < 100; call++) {
        void **slot = &slots[random_between(&seed, 0, SLOTS - 1)];
        void *old = *slot;
        *slot = old ? NULL : allocate(size);
        direct_free(old);
    }
}

static void blocks_that_are_kept_fit(void)
{
    keep_blocks(3 * KIB, use_one_for_scratch);
    keep_blocks(5 * KIB, use_a_few);
}

static bool passes(void (*test)(void))
{
    if (fork() == 0) {
        direct_start();
        test();
        exit(!survey_validate());
    }
    int status;
    return wait(&status) > 0 && status == 0;
}

int main(void)
{
    (void)setvbuf(stdout, NULL, _IONBF, 0);
    bool all_pass = passes(a_cache_still_works_after_the_load_has_halved);
    all_pass &= passes(a_cache_keeps_nothing_of_a_heap_that_is_torn_down);
    all_pass &= passes(an_empty_bin_borrows_from_the_next_and_no_further);
    all_pass &= passes(blocks_that_are_kept_fit);
    return !all_pass;
}
