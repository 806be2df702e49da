/* Steps that several whole-program tests take. Each fails the test if it goes wrong. */
#ifndef TESTS_PROCESS_H
#define TESTS_PROCESS_H

#include "expect.h"

#include <errno.h>
#include <pthread.h>
#include <sys/wait.h>

static inline void expect_clean_exit(pid_t child)
{
    int status = -1;
    if (child < 0 || waitpid(child, &status, 0) != child || status != 0)
        fail("a child ended with wait status %#x", (unsigned)status);
}

static inline pthread_t start_thread(void *(*work)(void *), void *argument)
{
    pthread_t thread;
    EXPECT(pthread_create(&thread, NULL, work, argument) == 0);
    return thread;
}

/* Allocates to the first failure, frees all, and returns the bytes that it got. */
static inline size_t fill_to_failure(const size_t *sizes, size_t count)
{
    void **chain = NULL;
    size_t total = 0;
    errno = 0;
    for (size_t i = 0;; i++) {
        void **block = malloc(sizes[i % count]);
        if (!block)
            break;
        *block = chain;
        chain = block;
        total += sizes[i % count];
    }
    EXPECT(errno == ENOMEM);
    for (void **next; chain; chain = next) {
        next = *chain;
        free(chain);
    }
    return total;
}

#endif
