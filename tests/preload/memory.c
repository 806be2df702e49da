/* Memory goes back to the system as it is freed, and is used again. */
#include "../support/random.h"
#include "workload.h"

#include <semaphore.h>

/* Later rounds have come back for their pages, so those stay until they have aged. */
CASE(memory_returns_at_once_and_after_many_rounds_under_a_light_load)
{
    size_t base = base_bytes();
    for (size_t round = 0; round < 4; round++) {
        fill_heap(256 * MIB, 5, 16);
        size_t peak = resident();
        free_all(NULL);
        EXPECT(round || resident() < peak / 4);
    }
    expect_to_shrink(base + 6 * MIB, true);
}

CASE(memory_returns_when_small_blocks_are_freed_in_no_order)
{
    fill_heap(64 * MIB, 4, 10);
    shuffle();
    size_t peak = resident();
    free_all(NULL);
    EXPECT(resident() < peak / 4);
}

CASE(memory_returns_when_another_thread_frees_it)
{
    fill_heap(128 * MIB, 6, 12);
    size_t peak = resident();
    pthread_join(start_thread(free_all, NULL), NULL);
    EXPECT(resident() < peak / 4);
}

enum { WORKERS = 32 };
static pthread_barrier_t barrier;

static void *fill_free_and_idle(void *number)
{
    uint64_t seed = (uintptr_t)number;
    void **own = blocks + seed * (COUNT_OF(blocks) / WORKERS);
    size_t made = 0;
    for (size_t total = 0, size; total < 8 * MIB; total += size)
        own[made++] = filled(size = random_size(&seed, 5, 16));
    pthread_barrier_wait(&barrier);
    while (made)
        free(own[--made]);
    pthread_barrier_wait(&barrier);
    pause();
    return NULL;
}

CASE(idle_threads_have_returned_memory)
{
    pthread_barrier_init(&barrier, NULL, WORKERS + 1);
    for (uintptr_t i = 0; i < WORKERS; i++)
        start_thread(fill_free_and_idle, (void *)i);
    pthread_barrier_wait(&barrier);
    pthread_barrier_wait(&barrier);
    if (resident() > status_bytes("VmHWM:") / 4)
        fail("%zu of %zu MiB are resident", resident() / MIB, status_bytes("VmHWM:") / MIB);
}

static void trim_with_survivors(unsigned shift, size_t keep_every)
{
    fill_heap(96 * MIB, shift, shift + 1);
    size_t peak = resident();
    free_all_but_every(keep_every);
    EXPECT(malloc_trim(0) == 1);
    EXPECT(malloc_trim(0) == 0 && resident() < peak / 3);
    for (size_t i = 0; i < count; i += keep_every) {
        EXPECT(is_all(blocks[i], (size_t)1 << shift, 'k'));
        free(blocks[i]);
    }
}

CASE(trim_releases_inner_holes)
{
    trim_with_survivors(12, 256);
    trim_with_survivors(8, 128);
    churn();
}

static void *fill_and_free(void *unused)
{
    fill_heap(64 * MIB, 6, 8);
    return free_all(unused);
}

CASE(what_a_thread_or_a_size_held_is_reused)
{
    pthread_join(start_thread(fill_and_free, NULL), NULL);
    size_t peak = status_bytes("VmHWM:");
    for (unsigned shift = 8; shift < 22; shift += 4) {
        fill_heap(56 * MIB, shift, shift + 1);
        free_all(NULL);
    }
    EXPECT(status_bytes("VmHWM:") < peak + peak / 4);
}

enum { BATCH = 256, DEPTH = 16, BATCHES = 2048 };
static sem_t full, empty;

static void *consume(void *unused)
{
    for (size_t batch = 0; batch < BATCHES; batch++) {
        sem_wait(&full);
        for (size_t i = 0; i < BATCH; i++)
            free(blocks[batch % DEPTH * BATCH + i]);
        sem_post(&empty);
    }
    return unused;
}

CASE(producer_and_consumer_stay_bounded)
{
    sem_init(&full, 0, 0);
    sem_init(&empty, 0, DEPTH);
    pthread_t consumer = start_thread(consume, NULL);
    for (size_t batch = 0; batch < BATCHES; batch++) {
        sem_wait(&empty);
        for (size_t i = 0; i < BATCH; i++)
            blocks[batch % DEPTH * BATCH + i] = filled((size_t)32 << i % 8);
        sem_post(&full);
    }
    pthread_join(consumer, NULL);
    EXPECT(status_bytes("VmHWM:") < 24 * MIB);
}

CASE(the_heap_grows_past_4_gib)
{
    char *block = filled(40 * MIB);
    EXPECT((block = realloc(block, 5 * GIB)) && is_all(block, 40 * MIB, 'k'));
    block[5 * GIB - 1] = 1;
    free(block);
    for (count = 0; count < 1000; count++) /* more than one pool can hold */
        EXPECT(blocks[count] = malloc(17 * MIB));
    churn();
    free_all(NULL);
    malloc_trim(0);
    EXPECT(status_bytes("VmSize:") < GIB);
}

CASE(a_thread_that_frees_few_medium_blocks_caches_few)
{
    fill_heap(16 * MIB, 11, 16);
    free_all(NULL);
    memmgr_stats stats;
    memmgr_get_stats(&stats, sizeof stats);
    EXPECT_AT_MOST(stats.overhead_bytes, MIB - 1);
}

CASE(a_run_of_one_medium_size_is_not_rounded_up_for_an_earlier_mix)
{
    free(filled(4112));
    for (count = 0; count < 100; count++)
        blocks[count] = filled(4368);
    EXPECT(malloc_usable_size(blocks[count - 1]) == 4368);
}
