/* Calls at the start of a process, across fork, and at the end of a thread. */
#include "cases.h"

#include <limits.h>
#include <locale.h>
#include <stdatomic.h>

static atomic_bool stop, handlers_on;
static pthread_mutex_t library_lock = PTHREAD_MUTEX_INITIALIZER;
static void *earliest_block;

static void churn_in_handler(void)
{
    if (handlers_on)
        churn();
}

static void lock_library(void)
{
    pthread_mutex_lock(&library_lock);
}

static void unlock_library(void)
{
    pthread_mutex_unlock(&library_lock);
}

/* Runs before the constructor of any ordinary library. */
static void before_constructors(void)
{
    earliest_block = malloc(100);
    pthread_atfork(churn_in_handler, churn_in_handler, churn_in_handler);
    pthread_atfork(lock_library, unlock_library, unlock_library);
}
__attribute__((section(".preinit_array"), used)) static void (*preinit)(void) = before_constructors;

static void do_nothing(void)
{
}

CASE(libc_may_allocate_early_and_under_its_own_locks)
{
    EXPECT(memmgr_is_live(earliest_block));
    for (size_t i = 0; i < 100; i++)
        EXPECT(atexit(do_nothing) == 0 && pthread_atfork(NULL, NULL, NULL) == 0);
    EXPECT(setlocale(LC_ALL, "C.UTF-8"));
}

static void *_Atomic slots[64];

static void *keep_allocating(void *unused)
{
    for (size_t i = 0; !stop; i++) {
        churn();
        free(atomic_exchange(&slots[i % COUNT_OF(slots)], malloc((size_t)16 << i % 15)));
    }
    return unused;
}

static void *allocate_under_library_lock(void *unused)
{
    while (!stop) {
        lock_library();
        free(malloc(MIB));
        unlock_library();
        sched_yield();
    }
    return unused;
}

/* getline allocates while it holds its stream, which fflush waits for while it holds the list. */
static void *read_lines(void *stream)
{
    while (!stop) {
        char *line = NULL;
        size_t size = 0;
        rewind(stream);
        EXPECT(getline(&line, &size, stream) > 0);
        free(line);
    }
    return NULL;
}

static void *flush_streams(void *unused)
{
    while (!stop)
        (void)fflush(NULL), sched_yield();
    return unused;
}

static void fork_beside(void *(*first)(void *), void *(*second)(void *), void *argument)
{
    pthread_t threads[] = {start_thread(first, argument), start_thread(second, argument)};
    for (size_t round = 0; round < 40; round++) {
        pid_t child = fork();
        if (child == 0) {
            for (size_t i = 0; i < COUNT_OF(slots); i++)
                free(slots[i]);
            churn();
            stop = true;
            pthread_join(start_thread(allocate_under_library_lock, NULL), NULL);
            malloc_trim(0);
            _exit(0);
        }
        expect_clean_exit(child);
    }
    stop = true;
    pthread_join(threads[0], NULL);
    pthread_join(threads[1], NULL);
}

CASE(fork_while_threads_and_handlers_allocate)
{
    handlers_on = true;
    fork_beside(keep_allocating, keep_allocating, NULL);
}

CASE(a_fork_handler_waits_for_a_thread_that_allocates)
{
    alarm(60);
    fork_beside(allocate_under_library_lock, allocate_under_library_lock, NULL);
}

CASE(fork_while_stdio_allocates)
{
    FILE *stream = tmpfile();
    EXPECT(stream && fprintf(stream, "%200000d\n", 1) > 0);
    fork_beside(read_lines, flush_streams, stream);
}

static pthread_key_t key;
static uintptr_t first_busy_round; /* round 0 is the thread's body */

/* Setting the key again makes libc run one more round of destructors. */
static void run_round(void *round)
{
    void *blocks[64];
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = (uintptr_t)round >= first_busy_round ? filled((size_t)32 << i % 8) : NULL;
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        free(blocks[i]);
    if ((uintptr_t)round < PTHREAD_DESTRUCTOR_ITERATIONS)
        pthread_setspecific(key, (void *)((uintptr_t)round + 1));
}

static void *start_rounds(void *unused)
{
    run_round(0);
    return unused;
}

CASE(calls_in_any_round_of_key_destructors_strand_nothing)
{
    pthread_key_create(&key, run_round);
    size_t before = resident();
    for (first_busy_round = 0; first_busy_round <= PTHREAD_DESTRUCTOR_ITERATIONS;
         first_busy_round++)
        for (size_t i = 0; i < 400; i++)
            pthread_join(start_thread(start_rounds, NULL), NULL);
    EXPECT(resident() < before + 4 * MIB);
}

static void *leave_to_destructor(void *block)
{
    free(filled(48));
    pthread_setspecific(key, block);
    return NULL;
}

/* memmgr's key is older, so its destructor has already taken the thread's cache away. */
CASE(a_destructor_frees_a_cell_after_the_cache_has_gone)
{
    pthread_key_create(&key, free);
    for (size_t i = 0; i < 200; i++) {
        void *block = filled(48);
        pthread_join(start_thread(leave_to_destructor, block), NULL);
        EXPECT(!memmgr_is_live(block));
    }
}
