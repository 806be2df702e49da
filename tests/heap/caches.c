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
    return !all_pass;
}
