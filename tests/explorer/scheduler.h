/* Runs real threads one at a time, in an order that a seed decides.
 *
 * The library is compiled so that each of its loads and stores first calls `scheduler_step`. There
 * the scheduler may stall the thread, and let others run for any length of time. The explorer's own
 * code is not compiled that way, so it needs no locks. Time is virtual. */
#ifndef EXPLORER_SCHEDULER_H
#define EXPLORER_SCHEDULER_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define NEVER UINT64_MAX

enum { MOST_THREADS = 96 };

/* What one schedule has done. Equal seeds give equal totals. */
extern struct totals {
    uint64_t steps, calls, stalls, refusals;
} totals;

/* Nanoseconds. */
extern uint64_t virtual_time;

/* The one stream of random numbers. `below` is uniform; `any_scale` is from 1 to `most`, with each
 * doubling as likely as any other. */
size_t below(size_t limit);
size_t any_scale(size_t most);
bool one_in(size_t odds);

/* Makes the calling thread the first that is scheduled. */
void scheduler_start(uint64_t seed);
/* False in the process that only starts others, and in a thread that has run its last destructor.
 */
bool scheduler_is_on(void);

/* Returns the new thread's number, or -1 if libc has refused it. */
int scheduler_spawn(void *(*work)(void *argument), void *argument);
void scheduler_join(int number);
/* The numbers of the calling thread, and of the one that was last stalled. */
size_t scheduler_self(void);
extern size_t last_stalled;
/* The virtual processor that runs this thread. It may change at a stall. */
extern _Thread_local uint32_t virtual_processor;

/* Comes before each access to memory. `site` is the address of the code that makes it. */
void scheduler_step(const void *site);
/* Comes after each call of the program. Another thread may get its turn. */
void scheduler_end_call(void);
/* From now on, stalls this thread at the first access of a site with a chance of one in `odds`, at
 * the nth with one in n * n * `odds`. So rare code is tried as well as common code. 0: never. */
void scheduler_set_stalls(size_t odds);
/* Brackets code that holds a lock of libc's, which the scheduler cannot see. */
void scheduler_forbid_stalls(bool is_forbidden);
/* Sends this signal to a thread now and then, in place of a stall. */
void scheduler_use_signal(int number);

/* False if the deadline came before a wake-up. */
bool scheduler_sleep(const void *channel, uint64_t deadline);
size_t scheduler_wake(const void *channel, size_t most);
void scheduler_yield(void);
/* A thread that sleeps on this is often woken, and run first, when another is stalled. */
extern const char stall_channel;

#endif
