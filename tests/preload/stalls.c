/* Races that the explorer has found, replayed on the library as it is shipped. */
#include "stall.h"
#include "workload.h"

/* More threads than keep their caches warm when they end. */
enum { MOST_THREADS = 120, ASKED = 100 };

static sem_t turns[MOST_THREADS], ready;
static size_t thread_count;
static pthread_key_t last_key;

static void trim(void)
{
    malloc_trim(0);
}

static void cycle(size_t size, size_t how_many)
{
    for (size_t i = 0; i < how_many; i++)
        *(size_t *)(blocks[i] = malloc(size)) = i;
    for (size_t i = 0; i < how_many; i++) {
        EXPECT(*(size_t *)blocks[i] == i);
        free(blocks[i]);
    }
}

/* The cache is left full of blocks that are a little too small for the stalled call. */
CASE(a_trim_during_a_refill_harms_no_block)
{
    stall_prepare(trim);
    for (long step = 1; step < 1500; step += 7) {
        for (size_t round = 0; round < (slabs_are_on() ? 150U : 1U); round++)
            cycle(2100, 300 + (size_t)step % 128);
        stall_after(step, 0);
        cycle(2200, 1);
        stall_end();
        malloc_trim(0);
    }
    EXPECT_AT_MOST(mallinfo2().uordblks, 64 * KIB);
}

static void get_a_cache_and_wait(size_t number)
{
    for (size_t i = 0; i < 20; i++)
        free(malloc(10));
    sem_post(&ready);
    sem_wait(&turns[number]);
}

/* All are alive at first, and then each runs to its end in turn. */
static void run_in_turn(size_t how_many, void *(*work)(void *number))
{
    pthread_t threads[MOST_THREADS];
    for (thread_count = 0; thread_count < how_many; thread_count++) {
        threads[thread_count] = start_thread(work, (void *)thread_count);
        sem_wait(&ready);
    }
    for (size_t i = 0; i < how_many; i++) {
        sem_post(&turns[i]);
        EXPECT(pthread_join(threads[i], NULL) == 0);
        free_all(NULL);
        count = 0;
    }
}

static void *end_after_a_stalled_malloc(void *number)
{
    get_a_cache_and_wait((size_t)number);
    cycle(64, 200);
    for (count = 0; count < 600; count++)
        blocks[count] = malloc(1000);
    stall_after(1 + 12 * (long)number, 0);
    while (!stall.count && count < 800)
        blocks[count++] = malloc(1000);
    stall_end();
    return NULL;
}

CASE(threads_that_end_after_a_trim_lose_no_blocks)
{
    stall_prepare(trim);
    run_in_turn(MOST_THREADS, end_after_a_stalled_malloc);
    malloc_trim(0);
    EXPECT_AT_MOST(mallinfo2().uordblks, 64 * KIB);
}

static void ask_about_blocks(void)
{
    for (size_t i = 0; i < ASKED; i += 9)
        EXPECT(memmgr_is_live(blocks[i]));
}

static void end_stalls(void *unused)
{
    (void)unused;
    stall_end();
}

static void *end_with_a_stall_at_each_instruction(void *number)
{
    get_a_cache_and_wait((size_t)number);
    if ((size_t)number + 1 < thread_count)
        return NULL;
    for (count = 0; count < ASKED; count++)
        blocks[count] = filled(48);
    EXPECT(pthread_setspecific(last_key, blocks) == 0);
    stall_after(1, 1);
    return NULL;
}

CASE(live_blocks_stay_live_while_a_thread_ends)
{
    stall_prepare(ask_about_blocks);
    EXPECT(pthread_key_create(&last_key, end_stalls) == 0); /* its destructor runs after memmgr's */
    run_in_turn(40, end_with_a_stall_at_each_instruction);
    EXPECT(stall.count > 100);
}
