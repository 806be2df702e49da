/* Many more threads than cores, in waves, that pass blocks around and check every byte of them. It
 * runs on malloc, with forks, or with -DDIRECT on the heap itself, with its validator. */
#ifdef DIRECT
#include "direct.h"
#endif

#include "../support/process.h"
#include "../support/random.h"

#include <pthread.h>
#include <stdatomic.h>
#include <sys/wait.h>

#ifdef DIRECT
enum { STEPS = 1500 };

static void meddle(void *block)
{
    EXPECT(pointer_is_live(block));
    EXPECT(survey_totals().stats.mapped_bytes > 0);
    heap_trim();
}

static void check_heap(void)
{
    heap_check(true);
    EXPECT(survey_totals().stats.live_blocks == 0);
}
#else
#include "../preload/served.h"

#include <malloc.h>

enum { STEPS = 6000 };

#define direct_start() expect_served()
#define direct_allocate(size, alignment, zero) \
    ((zero) ? calloc(1, size) : memalign(alignment, size))
#define direct_free free
#define direct_reallocate realloc
#define check_heap() expect_served()

static void meddle(void *block);
#endif

enum { THREADS = 40, WAVES = 3, SHARED = 1024, OWN = 64 };

/* A block starts with its size, and the rest of it is that size's low byte. */
static size_t *_Atomic shared[SHARED];

static size_t *stamped(size_t *block, size_t size)
{
    EXPECT(block);
    *(size_t *)memset(block, (int)size, size) = size;
    return block;
}

static void check_and_free(size_t *block)
{
    EXPECT(!block || is_all(block + 1, *block - sizeof *block, (int)*block));
    direct_free(block);
}

static size_t *make(uint64_t *seed)
{
    size_t kind = random_between(seed, 0, 199);
    size_t size = random_size(seed, 3, kind == 0 ? 19 : 10 + 6 * (kind < 20));
    size_t alignment = (size_t)16 << (kind % 16 == 1 ? random_between(seed, 1, 8) : 0);
    size_t *block = direct_allocate(size, alignment, kind % 16 == 2);
    EXPECT(block && (uintptr_t)block % alignment == 0 &&
           (kind % 16 != 2 || is_all(block, size, 0)));
    if (kind % 16 != 3)
        return stamped(block, size);
    size_t new_size = random_size(seed, 3, 15);
    block = direct_reallocate(stamped(block, size), new_size);
    EXPECT(block &&
           is_all(block + 1, (new_size < size ? new_size : size) - sizeof *block, (int)size));
    return stamped(block, new_size);
}

#ifndef DIRECT
static void meddle(void *block)
{
    EXPECT(memmgr_is_live(block));
    malloc_trim(0);
    pid_t child = fork();
    if (child == 0) {
        uint64_t seed = 0;
        for (size_t slot = 0; slot < SHARED; slot += 8)
            check_and_free(atomic_exchange(&shared[slot], make(&seed)));
        malloc_trim(0);
        _exit(0);
    }
    expect_clean_exit(child);
}
#endif

static void *work(void *number)
{
    uint64_t seed = (uintptr_t)number << 32;
    size_t *own[OWN] = {0};
    for (size_t step = 0; step < STEPS; step++) {
        size_t *block = make(&seed);
        if (step == STEPS / 2 && (uintptr_t)number % 8 == 0)
            meddle(block);
        size_t slot = random_between(&seed, 0, 2 * SHARED - 1);
        check_and_free(slot < SHARED ? atomic_exchange(&shared[slot], block) : own[slot % OWN]);
        if (slot >= SHARED)
            own[slot % OWN] = block;
    }
    for (size_t slot = 0; slot < OWN; slot++)
        check_and_free(own[slot]);
    return NULL;
}

int main(void)
{
    direct_start();
    for (uintptr_t wave = 0; wave < WAVES; wave++) {
        pthread_t threads[THREADS];
        for (uintptr_t i = 0; i < THREADS; i++)
            threads[i] = start_thread(work, (void *)(wave * THREADS + i));
        for (size_t i = 0; i < THREADS; i++)
            pthread_join(threads[i], NULL);
    }
    for (size_t slot = 0; slot < SHARED; slot++)
        check_and_free(shared[slot]);
    check_heap();
    return 0;
}
