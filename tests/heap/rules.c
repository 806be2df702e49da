/* Tries to break the bound of each rule in docs/architecture.md, and makes each guess wrong. */
#include "fake_clock.h"

#include "pages/settings.h"

#include "../support/random.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

static void *blocks[1 << 16];
static size_t discards, huge_pages;

long real_call(long, long, long, long, long, long, long) __asm__("__real_kernel_call");
long wrapped_call(long, long, long, long, long, long, long) __asm__("__wrap_kernel_call");

long wrapped_call(long number, long first, long second, long third, long fourth, long fifth,
                  long sixth)
{
    discards += number == SYS_madvise && third == MADV_DONTNEED && second > 1;
    huge_pages += number == SYS_madvise && third == MADV_HUGEPAGE;
    return real_call(number, first, second, third, fourth, fifth, sixth);
}

static void fill(size_t count, size_t size)
{
    for (size_t i = 0; i < count; i++)
        blocks[i] = memset(allocate(size), 1, size);
}

static void free_blocks(size_t count)
{
    for (size_t i = 0; i < count; i++)
        direct_free(blocks[i]);
}

static void work_lightly(uint64_t nanoseconds)
{
    for (uint64_t end = now + nanoseconds; now < end; now += MILLISECOND)
        direct_free(allocate(100));
}

enum { BUSY_THREADS = 24 };
static pthread_barrier_t all_busy;
static pthread_mutex_t one_at_a_time = PTHREAD_MUTEX_INITIALIZER;

/* Cycles of many large blocks, so that the cache would grow to several MiB if it could. */
static void *want_a_large_cache(void *unused)
{
    pthread_mutex_lock(&one_at_a_time);
    for (size_t cycle = 0; cycle < 2000; cycle++) {
        for (size_t i = 0; i < 30; i++)
            blocks[i] = direct_allocate(64 * KIB + cycle % 8 * 8000, HEAP_ALIGNMENT, false);
        free_blocks(30);
    }
    pthread_mutex_unlock(&one_at_a_time);
    pthread_barrier_wait(&all_busy);
    return unused;
}

/* The clock stands still, so nothing but the budget holds the caches back. */
static void caches_together_stay_within_the_budget(void)
{
    pthread_t threads[BUSY_THREADS];
    EXPECT(pthread_barrier_init(&all_busy, NULL, BUSY_THREADS) == 0);
    for (size_t i = 0; i < BUSY_THREADS; i++)
        EXPECT(pthread_create(&threads[i], NULL, want_a_large_cache, NULL) == 0);
    for (size_t i = 0; i < BUSY_THREADS; i++)
        EXPECT(pthread_join(threads[i], NULL) == 0);
    size_t cached = 0;
    for (size_t number = 0; number < pools_count(); number++)
        cached += pools_at(number)->block_bytes;
    printf("%d busy threads have %zu KiB cached\n", BUSY_THREADS, cached / KIB);
    EXPECT(survey_totals().stats.live_blocks == 0);
    EXPECT(cached > 24 * MIB && cached <= 32 * MIB + BUSY_THREADS * (32 * KIB));
}

/* Phases of any sizes follow each other at any pace. */
static void slow_frees_return_the_excess_and_dirty_pages_age_away(void)
{
    uint64_t seed = 1;
    for (size_t phase = 0; phase < 40; phase++) {
        unsigned shift = (unsigned)random_between(&seed, 10, 22);
        size_t count = random_between(&seed, 8 * MIB, 48 * MIB) >> shift;
        for (size_t i = 0; i < count; i++)
            blocks[i] = allocate(random_size(&seed, shift - 2, shift + 1));
        for (size_t i = 0, stride = phase % 2 ? 65537 : 1; i < count; i++) {
            size_t before = discards;
            void *block = blocks[i * stride % count];
            heap_free(block, validate(block, "free"));
            EXPECT(spaces_excess_bytes() <= 4 * MIB || discards > before);
        }
        work_lightly(random_between(&seed, 0, 1500) * MILLISECOND);
    }
    work_lightly(31 * SECOND);
    EXPECT(spaces_held_bytes() < HUGE_PAGE);
}

static uint64_t gap;

static void a_reserve_lasts_one_pause_and_not_three(void)
{
    for (size_t round = 0; round < 4; round++) {
        work_lightly(gap);
        EXPECT(round < 2 || (spaces_dirty_bytes() > 40 * MIB) == (gap < 10 * SECOND));
        fill(192, 250 * KIB);
        free_blocks(192);
    }
    work_lightly(3 * gap + SECOND);
    EXPECT(spaces_dirty_bytes() < HUGE_PAGE);
}

/* The program turns sparse as soon as it is given a huge page, and dense when it is not. */
static void each_huge_page_for_large_blocks_is_paid_for(void)
{
    size_t written = 0;
    for (size_t i = 0, seen = 0; i < 400; i++) {
        char *block = allocate(MIB - BLOCK_HEADER);
        if (huge_pages == seen) {
            memset(block, 1, MIB - BLOCK_HEADER);
            written += MIB;
        }
        seen = i % 8 ? seen : huge_pages;
    }
    printf("%zu huge pages for %zu MiB written\n", huge_pages, written / MIB);
    EXPECT(huge_pages * HUGE_PAGE <= written && (huge_pages || os_page_size() != PAGE_BYTES));
}

static void slow_huge_pages_are_asked_for_seldom(void)
{
    time_per_reading = 2 * MILLISECOND;
    fill(65536, 4000);
    printf("%zu slow huge pages in 128 stretches\n", huge_pages);
    EXPECT(huge_pages <= 5 + 128 / 32);
}

static size_t discards_in_callocs(size_t written)
{
    discards = 0;
    for (size_t call = 0; call < 650; call++) {
        char *block = direct_allocate(MIB, HEAP_ALIGNMENT, true);
        EXPECT(block && is_all(block, MIB, 0));
        memset(block, 0, written);
        block[0] = 1;
        direct_free(block);
    }
    return discards;
}

static void calloc_soon_stops_discarding_zeros_that_were_written(void)
{
    EXPECT(discards_in_callocs(100) >= 649);
    time_per_reading = 100 * MICROSECOND;
    EXPECT(discards_in_callocs(MIB) <= 650 / 64 + 5);
}

/* The blocks lie on pages that count as held, and that were never written. */
static void long_runs_of_zeros_are_not_written_again(void)
{
    page_settings.keep_bytes = SIZE_MAX;
    for (size_t size = 2 * MIB; size < 32 * MIB; size *= 3) {
        direct_free(allocate(4 * size));
        struct rusage before;
        struct rusage after;
        EXPECT(getrusage(RUSAGE_SELF, &before) == 0);
        char *block = direct_allocate(size, HEAP_ALIGNMENT, true);
        void *in_the_way = allocate(MIB);
        block[size / 2] = 1;
        char *moved = direct_reallocate(block, 2 * size);
        EXPECT(getrusage(RUSAGE_SELF, &after) == 0);
        EXPECT(moved != block && moved[size / 2] == 1 && is_all(moved, size / 2, 0));
        EXPECT(after.ru_maxrss - before.ru_maxrss < 1024);
        direct_free(moved);
        direct_free(in_the_way);
    }
}

static void a_large_block_takes_at_most_an_eighth_more_and_a_round_one_a_line(void)
{
    for (size_t size = 128 * KIB; size < 900 * MIB; size += size / 23) {
        void *block = allocate(size);
        EXPECT(block_size(block) == round_up(size, HEAP_ALIGNMENT));
        EXPECT(pools_at(0)->used_bytes <= size + size / 8 + PAGE_BYTES);
        direct_free(block);
    }
    for (size_t size = 128 * KIB; size <= GIB; size *= 2)
        EXPECT(tagged_footprint(0, size) == size + CACHE_LINE &&
               tagged_footprint(0, size + 64) < size + KIB);
}

static void short_reads_pin_nothing(void)
{
    for (size_t kept = 100; kept <= MIB; kept *= 10) {
        size_t count = 16 * MIB / max_size(kept, KIB);
        for (size_t i = 0; i < count; i++)
            EXPECT((blocks[i] = direct_reallocate(memset(allocate(8 * kept), 1, kept), kept)));
        EXPECT(pools_at(0)->high_water <= 20 * MIB + 16 * kept);
        free_blocks(count);
        heap_trim();
    }
}

static void a_large_block_that_is_cut_short_moves_only_downwards(void)
{
    void *below = allocate(2 * MIB);
    void *block = memset(allocate(8 * MIB), 1, 8 * MIB);
    EXPECT(direct_reallocate(block, 4 * MIB) == block);
    direct_free(below);
    EXPECT(direct_reallocate(block, MIB) == below);
}

static void a_blank_block_is_cut_short_where_it_stands(void)
{
    void *block = allocate(16 * MIB);
    EXPECT(direct_reallocate(block, 2 * MIB) == block && block_size(block) < 3 * MIB);
}

int main(void)
{
    bool all_pass = passes(caches_together_stay_within_the_budget);
    all_pass &= passes(slow_frees_return_the_excess_and_dirty_pages_age_away);
    for (gap = 200 * MILLISECOND; gap < 20 * SECOND; gap *= 4)
        all_pass &= passes(a_reserve_lasts_one_pause_and_not_three);
    all_pass &= passes(each_huge_page_for_large_blocks_is_paid_for);
    all_pass &= passes(slow_huge_pages_are_asked_for_seldom);
    all_pass &= passes(calloc_soon_stops_discarding_zeros_that_were_written);
    all_pass &= passes(long_runs_of_zeros_are_not_written_again);
    all_pass &= passes(a_large_block_takes_at_most_an_eighth_more_and_a_round_one_a_line);
    all_pass &= passes(short_reads_pin_nothing);
    all_pass &= passes(a_large_block_that_is_cut_short_moves_only_downwards);
    all_pass &= passes(a_blank_block_is_cut_short_where_it_stands);
    return !all_pass;
}
