/* Ordinary programs that an allocator which guesses can make much slower or larger. */
#include "../support/random.h"
#include "workload.h"

#include <semaphore.h>
#include <sys/prctl.h>
#include <sys/resource.h>

static struct rusage usage(int who)
{
    struct rusage figures;
    EXPECT(getrusage(who, &figures) == 0);
    return figures;
}

/* So that a fault is one small page, and only touched pages count. */
static void forbid_huge_pages(void)
{
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
}

/* Makes and frees a batch, and returns the bytes that it faulted in. */
static size_t faulted_by_batch(size_t how_many, size_t size, size_t written)
{
    long before = usage(RUSAGE_SELF).ru_minflt;
    for (count = 0; count < how_many; count++) {
        EXPECT(blocks[count] = malloc(size));
        memset(blocks[count], 'b', written);
    }
    free_all(NULL);
    return (size_t)(usage(RUSAGE_SELF).ru_minflt - before) * (size_t)getpagesize();
}

static size_t faulted_by_rounds(size_t rounds, size_t how_many, size_t size, size_t written)
{
    size_t faulted = 0;
    while (rounds--)
        faulted += faulted_by_batch(how_many, size, written);
    return faulted;
}

static void work_lightly(size_t milliseconds)
{
    for (size_t tick = 0; tick < milliseconds / 10; tick++) {
        for (size_t i = 0; i < 20; i++)
            free(malloc(2000 + 500 * (tick % 64)));
        usleep(10000);
    }
}

CASE(bursts_seconds_apart_keep_their_pages)
{
    forbid_huge_pages();
    for (size_t batch = 0; batch < 2; batch++) {
        faulted_by_batch(192, 256 * KIB, 256 * KIB);
        work_lightly(1200);
    }
    EXPECT_AT_MOST(faulted_by_batch(192, 256 * KIB, 256 * KIB), 12 * MIB);
}

CASE(a_partly_filled_buffer_keeps_its_pages)
{
    forbid_huge_pages();
    EXPECT_AT_MOST(faulted_by_rounds(60, 1, 16 * MIB, 6 * MIB), 4 * (6 * MIB));
}

CASE(one_refusal_does_not_slow_later_cycles)
{
    forbid_huge_pages();
    struct rlimit usual;
    EXPECT(getrlimit(RLIMIT_AS, &usual) == 0);
    struct rlimit tight = {status_bytes("VmSize:") + 16 * MIB, usual.rlim_max};
    EXPECT(setrlimit(RLIMIT_AS, &tight) == 0);
    for (count = 0; (blocks[count] = malloc(MIB)) && count < 4096;)
        count++;
    EXPECT(setrlimit(RLIMIT_AS, &usual) == 0);
    free_all(NULL);
    EXPECT_AT_MOST(faulted_by_rounds(20, 3, 16 * MIB, 16 * MIB), 3 * (48 * MIB));
}

CASE(the_trim_threshold_holds_through_a_pause)
{
    forbid_huge_pages();
    EXPECT(mallopt(M_TRIM_THRESHOLD, 64 << 20) == 1);
    fill_heap(80 * MIB, 16, 17);
    filled(64 * KIB);
    free_all(NULL);
    work_lightly(1500);
    EXPECT_AT_MOST(faulted_by_batch(768, 64 * KIB, 64 * KIB), 12 * MIB);
}

CASE(a_growing_buffer_is_never_held_twice)
{
    free(filled(160 * MIB));
    char *buffer = NULL;
    for (size_t size = 0; size < 400 * MIB; size += 8 * MIB) {
        EXPECT(buffer = blocks[0] = realloc(buffer, size + 8 * MIB));
        memset(buffer + size, 'g', 8 * MIB);
        filled(200 * KIB); /* in its way */
    }
    EXPECT(is_all(buffer, 400 * MIB, 'g'));
    EXPECT_AT_MOST(status_bytes("VmHWM:"), 450 * MIB);
}

CASE(sparse_buffers_stay_sparse_beside_dense_scratch)
{
    for (size_t i = 0; i < 640; i++) {
        if (i % 8 == 0)
            free(filled(MIB));
        memset(blocks[i] = malloc(MIB), 's', 3 * KIB);
    }
    EXPECT_AT_MOST(resident(), 100 * MIB);
}

CASE(an_untouched_block_does_not_keep_freed_memory)
{
    void *untouched = malloc(4 * GIB);
    fill_heap(400 * MIB, 9, 10);
    free_all(NULL);
    EXPECT(untouched);
    EXPECT_AT_MOST(resident(), 40 * MIB);
    free(untouched);
}

CASE(tables_go_with_the_blocks_that_they_describe)
{
    size_t base = base_bytes();
    for (count = 0; count < 4000; count++)
        EXPECT(blocks[count] = malloc(34000000));
    free_all(NULL);
    expect_to_shrink(base + 8 * MIB, true);
}

/* A slab serves one size while any cell of it lives, so only the bare core does well here. */
/* Twice its live bytes would be right. With slabs this is a known loss, which must not grow. */
CASE(a_cache_whose_sizes_drift_reuses_its_memory)
{
    size_t base = base_bytes();
    size_t live = 0;
    uint64_t seed = 1;
    for (size_t usual = 100; usual <= 1000; usual += usual / 2) {
        for (size_t stored = 0; stored < 32 * MIB; stored += usual) {
            while (live > 32 * MIB) {
                void **victim = &blocks[random_between(&seed, 0, count - 1)];
                live -= *(size_t *)*victim;
                free(*victim);
                *victim = blocks[--count];
            }
            size_t size = random_between(&seed, usual, usual + usual / 4);
            live += *(size_t *)(blocks[count++] = filled(size)) = size;
        }
    }
    size_t bytes = status_bytes("RssAnon:") - base;
    EXPECT_AT_MOST(bytes, live * 9 / 2);
    if (bytes > 2 * live)
        fail("known loss: it holds %.1f times its live bytes", (double)bytes / (double)live);
}

static pthread_barrier_t all;
static pthread_t threads[5000];

static void start_threads(size_t how_many, void *(*work)(void *))
{
    pthread_attr_t small;
    EXPECT(!pthread_attr_init(&small) && !pthread_attr_setstacksize(&small, 128 * KIB));
    EXPECT(pthread_barrier_init(&all, NULL, (unsigned)how_many + 1) == 0);
    for (size_t i = 0; i < how_many; i++)
        EXPECT(pthread_create(&threads[i], &small, work, NULL) == 0);
}

static void *allocate_once(void *unused)
{
    pthread_barrier_wait(&all);
    pthread_barrier_wait(&all);
    filled(64);
    pthread_barrier_wait(&all);
    pause();
    return unused;
}

CASE(a_thread_that_allocates_once_costs_little)
{
    forbid_huge_pages();
    start_threads(2000, allocate_once);
    pthread_barrier_wait(&all);
    size_t before = status_bytes("RssAnon:");
    pthread_barrier_wait(&all);
    pthread_barrier_wait(&all);
    EXPECT_AT_MOST(status_bytes("RssAnon:"), before + 2000 * (5 * KIB));
}

static void *use_many_sizes(void *unused)
{
    for (size_t size = 16; size < 4 * KIB; size += size / 4)
        free(filled(size));
    pthread_barrier_wait(&all);
    return unused;
}

CASE(a_thread_that_has_ended_leaves_one_page)
{
    size_t base = base_bytes();
    start_threads(COUNT_OF(threads), use_many_sizes);
    pthread_barrier_wait(&all);
    for (size_t i = 0; i < COUNT_OF(threads); i++)
        EXPECT(pthread_join(threads[i], NULL) == 0);
    expect_to_shrink(base + COUNT_OF(threads) * (size_t)getpagesize() + 12 * MIB, true);
}

static sem_t asked, answered;

static void *serve_small_requests(void *unused)
{
    while (sem_wait(&asked) == 0) {
        for (size_t size = 32; size <= 512; size *= 2)
            free(filled(size));
        sem_post(&answered);
    }
    return unused;
}

CASE(trim_with_little_to_give_does_not_sleep)
{
    EXPECT(!sem_init(&asked, 0, 0) && !sem_init(&answered, 0, 0));
    start_thread(serve_small_requests, NULL);
    long sleeps = 0;
    for (size_t request = 0; request < 1000; request++) {
        sem_post(&asked);
        sem_wait(&answered);
        sleeps -= usage(RUSAGE_THREAD).ru_nvcsw;
        malloc_trim(0);
        sleeps += usage(RUSAGE_THREAD).ru_nvcsw;
    }
    EXPECT(sleeps < 50);
}
