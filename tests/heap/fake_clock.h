/* A clock that only the test moves, so that counts are the same on every run. Link with
 * --wrap=clock_now,--wrap=clock_roughly. */
#ifndef TESTS_FAKE_CLOCK_H
#define TESTS_FAKE_CLOCK_H

#include "direct.h"

#include "os/clock.h"

#include "../support/expect.h"

#include <sys/wait.h>

enum { NANOSECONDS_PER_CALL = 100 };

static uint64_t now = SECOND;
static uint64_t time_per_reading; /* of the exact clock */

uint64_t wrapped_now(void) __asm__("__wrap_clock_now");
uint64_t wrapped_roughly(void) __asm__("__wrap_clock_roughly");

uint64_t wrapped_now(void)
{
    return now += time_per_reading;
}

uint64_t wrapped_roughly(void)
{
    return now;
}

static inline void *allocate(size_t size)
{
    now += NANOSECONDS_PER_CALL;
    void *block = direct_allocate(size, HEAP_ALIGNMENT, false);
    EXPECT(block);
    return block;
}

/* Runs a test on a heap of its own. */
static bool passes(void (*test)(void))
{
    (void)setvbuf(stdout, NULL, _IONBF, 0);
    if (fork() == 0) {
        direct_start();
        test();
        heap_check(true);
        exit(0);
    }
    int status;
    return wait(&status) > 0 && status == 0;
}

#endif
