/* Which threads share a pool. One real thread plays them all, with a cache for each, and the test
 * says on which processor each runs and how long it has waited. Link with --wrap=cpu_number. */
#include "fake_clock.h"

#include "heap/home.h"
#include "os/cpu.h"

enum { MOST_THREADS = 256 };

static struct cache *caches[MOST_THREADS];
static size_t thread_count;
static uint32_t cpu;

uint32_t wrapped_cpu_number(void) __asm__("__wrap_cpu_number");

uint32_t wrapped_cpu_number(void)
{
    return cpu;
}

static void start_threads(size_t count)
{
    for (thread_count = 0; thread_count < count; thread_count++) {
        EXPECT((caches[thread_count] = calloc(1, sizeof(struct cache))));
        caches[thread_count]->number = thread_count;
        home_move_all(caches[thread_count], pools_first());
    }
}

static void wait_once(size_t thread, uint32_t on_cpu, enum home_kind kind, uint64_t nanoseconds)
{
    cpu = on_cpu;
    thread_locks.waited = min_size(nanoseconds, LONGEST_COUNTED_WAIT);
    home_review(caches[thread], kind, true, thread_count);
}

/* For a second, each thread loses this many microseconds of each 200. */
static void wait_often(uint32_t cpus, uint64_t microseconds)
{
    for (uint64_t end = now + SECOND; now < end; now += 200 * MICROSECOND)
        for (uint32_t thread = 0; thread < thread_count; thread++)
            wait_once(thread, cpus ? thread % cpus : CPU_UNKNOWN, FOR_CACHED,
                      microseconds * MICROSECOND);
}

static size_t sharers_of(size_t thread, enum home_kind kind)
{
    size_t sharers = 0;
    for (size_t other = 0; other < thread_count; other++)
        sharers += caches[other]->homes[kind] == caches[thread]->homes[kind];
    return sharers;
}

static void threads_that_never_wait_share_one_pool(void)
{
    start_threads(64);
    for (cpu = 0; cpu < 64; cpu++)
        home_review(caches[cpu], FOR_CACHED, false, thread_count);
    EXPECT(pools_count() == 1);
}

static void one_wait_moves_a_thread_to_its_group(void)
{
    start_threads(64);
    for (uint32_t thread = 0; thread < 64; thread++) {
        wait_once(thread, thread, FOR_CACHED, 100);
        wait_once(thread, thread, FOR_LARGE, 100);
    }
    for (size_t thread = 0; thread < 64; thread++)
        EXPECT(sharers_of(thread, FOR_CACHED) == 4 && sharers_of(thread, FOR_LARGE) == 16);
    EXPECT(pools_count() == 16 + 3);
}

static void many_threads_on_few_processors_share_one_pool(void)
{
    start_threads(MOST_THREADS);
    wait_often(4, 12);
    EXPECT(pools_count() == 1);
}

static void few_threads_on_many_processors_get_few_pools(void)
{
    start_threads(8);
    for (uint32_t step = 0; step < 1000; step++, now += MILLISECOND)
        wait_once(step % 8, step * 37 % 128, FOR_CACHED, 100);
    EXPECT(pools_count() == 2);
}

static void threads_that_wait_much_get_a_pool_for_each_processor(void)
{
    start_threads(8);
    wait_often(2, 15);
    EXPECT(pools_count() == 2 && sharers_of(0, FOR_CACHED) == 4);
}

static void a_holder_that_is_not_running_makes_no_pool(void)
{
    start_threads(2);
    for (uint32_t step = 0; step < 1000; step++, now += 10 * MILLISECOND)
        wait_once(step % 2, step % 2, FOR_CACHED, 9 * MILLISECOND);
    EXPECT(pools_count() == 1);
}

static void with_no_processor_numbers_only_much_waiting_moves_a_thread(void)
{
    start_threads(16);
    wait_often(0, 12);
    EXPECT(pools_count() == 1);
    wait_often(0, 15);
    EXPECT(pools_count() == 16 && sharers_of(5, FOR_CACHED) == 1);
}

static void the_program_can_bound_the_pools(void)
{
    heap_settings.most_pools = 3;
    start_threads(64);
    wait_often(64, 40);
    EXPECT(pools_count() == 3);
}

static void pools_for_speed_are_bounded(void)
{
    start_threads(MOST_THREADS);
    wait_often(MOST_THREADS, 40);
    EXPECT(pools_count() == 160);
}

int main(void)
{
    bool all_pass = passes(threads_that_never_wait_share_one_pool);
    all_pass &= passes(one_wait_moves_a_thread_to_its_group);
    all_pass &= passes(many_threads_on_few_processors_share_one_pool);
    all_pass &= passes(few_threads_on_many_processors_get_few_pools);
    all_pass &= passes(threads_that_wait_much_get_a_pool_for_each_processor);
    all_pass &= passes(a_holder_that_is_not_running_makes_no_pool);
    all_pass &= passes(with_no_processor_numbers_only_much_waiting_moves_a_thread);
    all_pass &= passes(the_program_can_bound_the_pools);
    all_pass &= passes(pools_for_speed_are_bounded);
    return !all_pass;
}
