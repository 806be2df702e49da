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
};

extern THREAD_LOCAL struct thread_locks thread_locks;

void lock_wait(struct lock *lock);
void lock_raise_deferred(void);

static inline bool lock_try(struct lock *lock)
{
    uint32_t expected = LOCK_OPEN;
    return __atomic_compare_exchange_n(&lock->state, &expected, LOCK_HELD, false, __ATOMIC_ACQUIRE,
                                       __ATOMIC_RELAXED);
}

static inline void lock_acquire(struct lock *lock)
{
    if (unlikely(thread_locks.holds_all))
        return;
    thread_locks.held++;
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (unlikely(!lock_try(lock)))
        lock_wait(lock);
}

static inline void lock_release(struct lock *lock)
{
    if (unlikely(thread_locks.holds_all))
        return;
    if (__atomic_exchange_n(&lock->state, LOCK_OPEN, __ATOMIC_RELEASE) == LOCK_HELD_WITH_SLEEPERS)
        os_wake_one(&lock->state);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    if (--thread_locks.held == 0 && unlikely(thread_locks.deferred_signal))
        lock_raise_deferred();
}

#endif
