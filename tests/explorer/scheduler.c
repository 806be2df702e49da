#include "scheduler.h"

#include "memory_model.h"
#include "system_calls.h"

#include "../support/expect.h"
#include "../support/random.h"

#include <limits.h>
#include <linux/futex.h>
#include <pthread.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/syscall.h>

#define STACK_BYTES (512 * KIB)

enum {
    /* A thread that spins on another's progress gives way after this many steps. */
    STEPS_PER_TURN = 1 << 16,
    MOST_STEPS_BETWEEN_CALLS = 1 << 27,
    LONGEST_STALL_IN_CALLS = 4096,
    LONGEST_STALL_IN_STEPS = 1 << 21,
    LONGEST_TURN_IN_CALLS = 2048,
    PROCESSORS = 40,
    SITE_BITS = 12,
};

static struct thread {
    enum { UNUSED, STARTING, RUNNABLE, SLEEPING, ENDED } state;
    uint32_t has_turn;
    const void *channel;
    uint64_t deadline;
    /* A stall ends when the other threads have reached either total. */
    uint64_t stalled_until_calls, stalled_until_steps;
    size_t stall_odds, destructor_rounds;
    uint16_t site_epoch;
    unsigned stalls_forbidden;
    void *(*work)(void *argument), *argument;
    pthread_t id;
    void *stack;
    /* A robust mutex, which the kernel releases when the thread is really gone. */
    pthread_mutex_t lifetime;
} threads[MOST_THREADS], *just_ended;

/* How often this thread has passed each site, since stalls were last set. */
static _Thread_local struct site {
    uint16_t epoch, visits;
} sites[1 << SITE_BITS];

struct totals totals;
uint64_t virtual_time = (uint64_t)1000 * 1000000000;
_Thread_local uint32_t virtual_processor;
const char stall_channel;
size_t last_stalled;

static _Thread_local struct thread *self;
static uint64_t random_state, turn_ends_at, last_call_ended_at;
static pthread_key_t end_key;
static int signal_number;
/* A fork wipes this page, before any of the library's handlers has run in the child. */
static bool *is_same_process;

size_t below(size_t limit)
{
    return random_between(&random_state, 0, limit - 1);
}

size_t any_scale(size_t most)
{
    size_t low = (size_t)1 << below(64 - (size_t)__builtin_clzl(most));
    size_t value = low + below(low);
    return value < most ? value : most;
}

bool one_in(size_t odds)
{
    return below(odds) == 0;
}

bool scheduler_is_on(void)
{
    return self;
}

size_t scheduler_self(void)
{
    return (size_t)(self - threads);
}

static void forget_threads_lost_in_fork(void)
{
    if (*is_same_process)
        return;
    *is_same_process = true;
    for (struct thread *thread = threads; thread < threads + MOST_THREADS; thread++)
        if (thread != self)
            *thread = (struct thread){0};
    memory_publish_all();
}

static bool is_stalled(const struct thread *thread)
{
    return totals.calls < thread->stalled_until_calls && totals.steps < thread->stalled_until_steps;
}

/* A random thread that can run, or NULL. */
static struct thread *any_runnable(bool takes_stalled)
{
    struct thread *chosen = NULL;
    size_t seen = 0;
    for (struct thread *thread = threads; thread < threads + MOST_THREADS; thread++) {
        if (thread->state == SLEEPING && thread->deadline <= virtual_time)
            thread->state = RUNNABLE;
        if (thread->state == RUNNABLE && (takes_stalled || !is_stalled(thread)) && one_in(++seen))
            chosen = thread;
    }
    return chosen;
}

static struct thread *choose_next(void)
{
    forget_threads_lost_in_fork();
    struct thread *next = any_runnable(false);
    if (next || (next = any_runnable(true)))
        return next;
    uint64_t earliest = NEVER;
    for (const struct thread *thread = threads; thread < threads + MOST_THREADS; thread++)
        if (thread->state == SLEEPING && thread->deadline < earliest)
            earliest = thread->deadline;
    if (earliest == NEVER)
        fail("deadlock: every thread sleeps, and none has a deadline");
    virtual_time = earliest;
    return any_runnable(true);
}

static void give_turn(struct thread *next)
{
    turn_ends_at = totals.calls + any_scale(LONGEST_TURN_IN_CALLS);
    __atomic_store_n(&next->has_turn, 1, __ATOMIC_RELEASE);
    real_call(SYS_futex, (long)&next->has_turn, FUTEX_WAKE_PRIVATE, 1, 0, 0, 0);
}

static void await_turn(void)
{
    while (!__atomic_exchange_n(&self->has_turn, 0, __ATOMIC_ACQUIRE))
        real_call(SYS_futex, (long)&self->has_turn, FUTEX_WAIT_PRIVATE, 0, 0, 0, 0);
    if (just_ended) {
        pthread_mutex_lock(&just_ended->lifetime);
        pthread_mutex_consistent(&just_ended->lifetime);
        pthread_mutex_unlock(&just_ended->lifetime);
        just_ended = NULL;
    }
    self->stalled_until_calls = 0;
    memory_publish_own();
}

static void switch_to(struct thread *next)
{
    if (next != self) {
        give_turn(next);
        await_turn();
    }
}

void scheduler_yield(void)
{
    memory_publish_own();
    switch_to(choose_next());
}

bool scheduler_sleep(const void *channel, uint64_t deadline)
{
    self->state = SLEEPING;
    self->channel = channel;
    self->deadline = deadline;
    scheduler_yield();
    return !self->channel;
}

/* Returns the thread that it has woken, or NULL. */
static struct thread *wake_one(const void *channel)
{
    forget_threads_lost_in_fork();
    size_t first = below(MOST_THREADS);
    for (size_t i = 0; i < MOST_THREADS; i++) {
        struct thread *thread = &threads[(first + i) % MOST_THREADS];
        if (thread->state == SLEEPING && thread->channel == channel) {
            thread->state = RUNNABLE;
            thread->channel = NULL;
            return thread;
        }
    }
    return NULL;
}

size_t scheduler_wake(const void *channel, size_t most)
{
    size_t woken = 0;
    while (woken < most && wake_one(channel))
        woken++;
    return woken;
}

static void stall(void)
{
    totals.stalls++;
    if (signal_number && one_in(64)) {
        (void)raise(signal_number);
        return;
    }
    last_stalled = scheduler_self();
    memory_delay_own_stores();
    self->stalled_until_calls = totals.calls + (one_in(2) ? 1 : any_scale(LONGEST_STALL_IN_CALLS));
    self->stalled_until_steps = totals.steps + LONGEST_STALL_IN_STEPS;
    if (one_in(4))
        virtual_time += any_scale(2000000) * 1000;
    if (one_in(16))
        virtual_processor = (uint32_t)below(PROCESSORS);
    struct thread *first = one_in(4) ? NULL : wake_one(&stall_channel);
    switch_to(first ? first : choose_next());
    memory_publish_own();
}

static bool is_due_to_stall(const void *code)
{
    struct site *site = &sites[(uintptr_t)code * 0x9E3779B97F4A7C15 >> (64 - SITE_BITS)];
    if (site->epoch != self->site_epoch)
        *site = (struct site){self->site_epoch, 0};
    if (site->visits < UINT16_MAX)
        site->visits++;
    return one_in(self->stall_odds * site->visits * site->visits);
}

void scheduler_step(const void *site)
{
    if (!self || self->stalls_forbidden)
        return;
    virtual_time++;
    if (++totals.steps % STEPS_PER_TURN == 0) {
        if (totals.steps - last_call_ended_at > MOST_STEPS_BETWEEN_CALLS)
            fail("livelock: no call has ended in %d steps", MOST_STEPS_BETWEEN_CALLS);
        scheduler_yield();
    } else if (self->stall_odds && is_due_to_stall(site)) {
        stall();
    }
}

void scheduler_end_call(void)
{
    memory_publish_own();
    last_call_ended_at = totals.steps;
    if (++totals.calls >= turn_ends_at)
        scheduler_yield();
}

void scheduler_set_stalls(size_t odds)
{
    self->stall_odds = odds;
    self->site_epoch++;
}

void scheduler_forbid_stalls(bool is_forbidden)
{
    if (self)
        self->stalls_forbidden += is_forbidden ? 1 : -1U;
}

void scheduler_use_signal(int number)
{
    signal_number = number;
}

/* Asks for another round of destructors until the last, so that the library's has run by then. */
static void on_thread_end(void *thread)
{
    if (++self->destructor_rounds < PTHREAD_DESTRUCTOR_ITERATIONS) {
        pthread_setspecific(end_key, thread);
        return;
    }
    memory_publish_own();
    self->state = ENDED;
    scheduler_wake(self, MOST_THREADS);
    struct thread *next = choose_next();
    just_ended = self;
    self = NULL;
    give_turn(next);
}

static void *begin_thread(void *thread)
{
    self = thread;
    await_turn();
    pthread_mutex_lock(&self->lifetime);
    pthread_setspecific(end_key, self);
    virtual_processor = (uint32_t)below(PROCESSORS);
    return self->work(self->argument);
}

static void *map_apart_from_heap(size_t bytes)
{
    long address = real_call(SYS_mmap, 0, (long)bytes, PROT_READ | PROT_WRITE,
                             MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    EXPECT(address > 0);
    return (void *)address;
}

/* Stacks are the explorer's own, so that libc keeps no block of a thread that has been joined. */
int scheduler_spawn(void *(*work)(void *argument), void *argument)
{
    forget_threads_lost_in_fork();
    struct thread *thread = threads;
    while (thread->state != UNUSED)
        EXPECT(++thread < threads + MOST_THREADS);
    void *stack = thread->stack ? thread->stack : map_apart_from_heap(STACK_BYTES);
    *thread = (struct thread){STARTING, .work = work, .argument = argument, .stack = stack};
    pthread_mutexattr_t robust;
    pthread_mutexattr_init(&robust);
    pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&thread->lifetime, &robust);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstack(&attributes, stack, STACK_BYTES);
    bool has_started = pthread_create(&thread->id, &attributes, begin_thread, thread) == 0;
    thread->state = has_started ? RUNNABLE : UNUSED;
    return has_started ? (int)(thread - threads) : -1;
}

void scheduler_join(int number)
{
    struct thread *thread = &threads[number];
    while (thread->state != ENDED)
        scheduler_sleep(thread, NEVER);
    EXPECT(pthread_join(thread->id, NULL) == 0);
    thread->state = UNUSED;
}

void scheduler_start(uint64_t seed)
{
    random_state = random_next(&seed);
    is_same_process = map_apart_from_heap(1);
    EXPECT(real_call(SYS_madvise, (long)is_same_process, 1, MADV_WIPEONFORK, 0, 0, 0) == 0);
    *is_same_process = true;
    EXPECT(pthread_key_create(&end_key, on_thread_end) == 0);
    self = threads;
    self->state = RUNNABLE;
}
