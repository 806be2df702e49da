/* A lock that spins briefly and then sleeps. Zeroed memory is an open lock. */
#ifndef MEMMGR_LOCK_H
#define MEMMGR_LOCK_H

#include "os/system.h"

struct lock {
    uint32_t state;
};

enum { LOCK_OPEN, LOCK_HELD, LOCK_HELD_WITH_SLEEPERS };

struct thread_locks {
    /* Set in the thread that holds every lock across a fork. Other fork handlers run in that time
     * and may allocate, so this thread passes through the locks. */
    bool holds_all;
    /* A signal handler that needs locks may take them only if `held` is 0. Otherwise it leaves its
     * signal's number here, to be raised again when the last lock is released. */
    volatile unsigned held;
    volatile int deferred_signal;
    /* How often this thread has asked for a lock, and how often it has had to wait for one. */
    uint32_t requests, waits;
    uint32_t spins; /* the length of those waits, in turns of about 30 nanoseconds */
};

extern THREAD_LOCAL struct thread_locks thread_locks;

void lock_wait(struct lock *lock);
void lock_raise_deferred(void);

static inline bool lock_seize(struct lock *lock)
{
    uint32_t expected = LOCK_OPEN;
    return __atomic_compare_exchange_n(&lock->state, &expected, LOCK_HELD, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

/* These two bracket anything that other threads may have to wait for. */

static inline void holding_begin(void)
{
    thread_locks.held++;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

static inline void holding_end(void)
{
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (--thread_locks.held == 0 && unlikely(thread_locks.deferred_signal))
        lock_raise_deferred();
}

static inline void lock_acquire(struct lock *lock)
{
    if (unlikely(thread_locks.holds_all))
        return;
    holding_begin();
    thread_locks.requests++;
    if (unlikely(!lock_seize(lock)))
        lock_wait(lock);
}

/* Never waits. Across a fork it always fails. */
static inline bool lock_try(struct lock *lock)
{
    holding_begin();
    thread_locks.requests++;
    if (likely(!thread_locks.holds_all && lock_seize(lock)))
        return true;
    holding_end();
    return false;
}

static inline void lock_release(struct lock *lock)
{
    if (unlikely(thread_locks.holds_all))
        return;
    if (__atomic_exchange_n(&lock->state, LOCK_OPEN, __ATOMIC_RELEASE) == LOCK_HELD_WITH_SLEEPERS)
        os_wake(&lock->state, 1);
    holding_end();
}

#endif
