/* Comes before each of the heap's files in one test's build, and tells it of every lock held. */
#ifndef TESTS_WATCHED_LOCKS_H
#define TESTS_WATCHED_LOCKS_H

#include "os/lock.h"

void hold_begins(const struct lock *lock);
void hold_ends(const struct lock *lock);

#define lock_acquire(lock, rank) (lock_acquire(lock, rank), hold_begins(lock))
#define lock_acquire_next(lock, rank) (lock_acquire_next(lock, rank), hold_begins(lock))
#define lock_release(lock) (hold_ends(lock), lock_release(lock))

#endif
