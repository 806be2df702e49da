/* What the parts of the simulated machine share. */
#ifndef CORES_CORES_H
#define CORES_CORES_H

#include "machine.h"

#define NEVER UINT64_MAX
#define START_TIME ((uint64_t)1000000000000)

#pragma GCC visibility push(hidden)

struct core {
    uint64_t now; /* NEVER once it has finished, or while it sleeps with no deadline */
    void *stack;
    uintptr_t thread_pointer;
    const volatile void *sleeps_on, *last_loaded;
};

/* `running` is NULL outside the simulation. */
extern struct core cores[MOST_CORES + 1], *running;
extern size_t core_count;
/* The time of the earliest other core. */
extern uint64_t next_in_line;
extern struct outcome outcome;

/* Lets every core that is behind the running one catch up. */
void take_turns(void);
/* Shared memory, so that it is not counted as the heap's. */
void *map_uncounted(size_t bytes);

void memory_start(void);

/* Between these two, system calls of this thread go to the simulated kernel. */
void kernel_start(void);
void kernel_stop(void);
long real_call(long first, long second, long third, long fourth, long fifth, long sixth,
               long number);

#pragma GCC visibility pop

#endif
