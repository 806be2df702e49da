#include "os/lock.h"

#include <signal.h>

/* About as long as a running holder keeps a lock, and less than a sleep and a wake-up cost. */
enum { SPINS = 200 };

THREAD_LOCAL struct thread_locks thread_locks;

OUT_OF_LINE void lock_raise_deferred(void)
{
    int number = thread_locks.deferred_signal;
    thread_locks.deferred_signal = 0;
    (void)raise(number);
}

OUT_OF_LINE void lock_wait(struct lock *lock)
{
    thread_locks.waits++;
    for (unsigned spin = 0; spin < SPINS; spin++, thread_locks.spins++) {
        os_relax();
        if (load_relaxed(lock->state) == LOCK_OPEN && lock_seize(lock))
            return;
    }
    while (__atomic_exchange_n(&lock->state, LOCK_HELD_WITH_SLEEPERS, __ATOMIC_ACQUIRE) !=
           LOCK_OPEN) {
        os_sleep_while(&lock->state, LOCK_HELD_WITH_SLEEPERS, 0);
        thread_locks.spins += SPINS;
    }
}
