/* Memory follows the load in a threaded program that runs on. */
#include "workload.h"

#include <semaphore.h>
#include <sys/mman.h>
#include <time.h>

CASE(a_survivor_pins_only_its_pages)
{
    static const struct {
        unsigned shift;
        size_t one_in;
    } spikes[] = {{6, 500}, {9, 100}, {11, 60}};
    size_t most = base_bytes() + 6 * MIB;
    for (size_t i = 0; i < COUNT_OF(spikes); i++) {
        fill_heap(90 * MIB, spikes[i].shift, spikes[i].shift + 1);
        free_all_but_every(spikes[i].one_in);
        most += count / spikes[i].one_in * (4 * KIB + ((size_t)2 << spikes[i].shift));
        expect_to_shrink(most, true);
    }
}

CASE(the_statistics_say_what_the_kernel_holds)
{
    size_t base = base_bytes();
    fill_heap(200 * MIB, 14, 16);
    free_all_but_every(24);
    expect_to_shrink(base + 16 * MIB, true);
    memmgr_stats stats;
    memmgr_get_stats(&stats, sizeof stats);
    size_t edges = count / 24 * 8 * KIB;
    EXPECT_AT_MOST(held(), base + stats.live_bytes + stats.reserve_bytes + edges + 2 * MIB);
}

static sem_t finished;
static void (*job)(void);

static void *work_and_sleep(void *unused)
{
    job();
    sem_post(&finished);
    pause();
    return unused;
}

static void in_turn(size_t threads, void (*work)(void))
{
    job = work;
    sem_init(&finished, 0, 0);
    while (threads--) {
        start_thread(work_and_sleep, NULL);
        sem_wait(&finished);
    }
}

static void heavy_request(void)
{
    fill_heap(24 * MIB, 7, 15);
    filled(3000); /* its result stays */
    free_all(NULL);
}

CASE(what_one_worker_frees_serves_the_next)
{
    size_t base = base_bytes() + status_bytes("RssFile:");
    in_turn(20, heavy_request);
    EXPECT_AT_MOST(status_bytes("VmHWM:"), base + 48 * MIB);
}

static void cycle_large_blocks(void)
{
    for (size_t round = 0; round < 3; round++) {
        fill_heap(40 * MIB, 19, 21);
        free_all(NULL);
    }
}

CASE(idle_threads_share_one_reserve)
{
    size_t base = base_bytes();
    in_turn(12, cycle_large_blocks);
    EXPECT_AT_MOST(held(), base + 56 * MIB);
    expect_to_shrink(base + 6 * MIB, true);
}

static void fill_the_cache(void)
{
    for (size_t round = 0; round < 100; round++) {
        fill_heap(2 * MIB, 4, 16);
        shuffle();
        free_all(NULL);
    }
}

CASE(caches_of_sleeping_threads_are_bounded_and_reclaimed)
{
    enum { THREADS = 64 };
    size_t base = base_bytes() + KIB * 128 * THREADS;
    in_turn(THREADS, fill_the_cache);
    EXPECT_AT_MOST(held(), base + 48 * MIB);
    expect_to_shrink(base + 2 * MIB, true);
}

CASE(space_that_small_blocks_leave_is_used_again)
{
    void *awkward[64];
    for (size_t i = 0; i < COUNT_OF(awkward); i++) {
        awkward[i] = filled(17000);
        filled(1500);
    }
    fill_heap(96 * MIB, 7, 8);
    for (size_t i = 0; i < COUNT_OF(awkward); i++)
        free(awkward[i]);
    size_t before = resident();
    for (size_t i = 0; i < count; i++) {
        if ((uintptr_t)blocks[i] >> 15 & 1) {
            free(blocks[i]);
            blocks[i] = NULL;
        }
    }
    for (size_t i = 0; i < count; i++)
        blocks[i] = blocks[i] ? blocks[i] : filled(176);
    EXPECT_AT_MOST(resident(), before + 8 * MIB);
}

static uint64_t milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

CASE(a_cycle_keeps_its_pages_until_it_ends)
{
    size_t base = base_bytes();
    for (unsigned shift = 17; shift <= 25; shift += 4) {
        /* Only pages that are needed again within a second earn a reserve, so where the machine is
         * too slow for that, as under emulation, a round counts for a fraction. */
        for (size_t tenths = 0; tenths < 60;) {
            uint64_t start = milliseconds();
            fill_heap(100 * MIB, shift, shift + 1);
            free_all(NULL);
            tenths += milliseconds() - start < 1000 ? 10 : 2;
        }
        EXPECT(status_bytes("RssAnon:") > base + 75 * MIB);
        expect_to_shrink(base + 6 * MIB, true);
    }
}

CASE(a_locked_page_pins_no_more)
{
    fill_heap(200 * MIB, 15, 18);
    EXPECT(mlock(blocks[count - 20], 1) == 0 && mlock(blocks[count / 2], 1) == 0);
    size_t peak = resident();
    while (count)
        free(blocks[--count]);
    EXPECT_AT_MOST(resident(), peak / 8);
}

CASE(mappings_stay_in_the_hundreds_on_a_heap_of_stripes)
{
    for (size_t stripe = 0; stripe < 400; stripe++) {
        EXPECT(blocks[count++] = malloc(5 * MIB));
        for (size_t i = 0; i < 1000; i++)
            EXPECT(blocks[count++] = malloc(4000));
    }
    for (size_t i = 0; i < 1000; i++)
        EXPECT(blocks[count++] = malloc(33 * MIB));
    EXPECT(mapping_count() < 700);
}
