/* What the benchmark's C programs share. */
#ifndef TESTS_BENCH_H
#define TESTS_BENCH_H

#include "../support/random.h"

#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { MAX_THREADS = 128 };

static inline void *present(void *block)
{
    if (!block) {
        perror("allocation");
        exit(EXIT_FAILURE);
    }
    return block;
}

/* A block with a byte written to each page, and to its last. */
static inline unsigned char *touched(size_t size)
{
    unsigned char *block = present(malloc(size));
    for (size_t at = 0; at < size; at += 4096)
        block[at] = (unsigned char)(size | 1);
    block[size - 1] = (unsigned char)(size | 1);
    return block;
}

/* Frees such a block, and returns something that depends on its contents. */
static inline size_t consume(unsigned char *block)
{
    size_t value = block ? block[0] : 0;
    free(block);
    return value;
}

/* A block that is written from end to end. */
static inline unsigned char *filled(size_t size)
{
    return memset(present(malloc(size)), (int)(size | 1), size);
}

struct pattern {
    const char *name;
    size_t (*run)(void);
};

/* Runs the named one of a list that ends at no name, and prints its checksum. */
static inline void run_pattern(const struct pattern *patterns, const char *name)
{
    while (patterns->name && (!name || strcmp(name, patterns->name) != 0))
        patterns++;
    if (!patterns->name) {
        (void)fputs("the first argument must be a pattern's name\n", stderr);
        exit(2);
    }
    printf("%zu\n", patterns->run());
}

struct job {
    size_t (*work)(size_t number);
    size_t number, result;
};

static inline void *run_job(void *argument)
{
    struct job *job = argument;
    job->result = job->work(job->number);
    return NULL;
}

/* Runs work(0) to work(count - 1) at once, and adds up the results. */
static inline size_t in_threads(size_t count, size_t (*work)(size_t number))
{
    pthread_t threads[MAX_THREADS];
    struct job jobs[MAX_THREADS];
    for (size_t i = 0; i < count; i++) {
        jobs[i] = (struct job){work, i, 0};
        if (pthread_create(&threads[i], NULL, run_job, &jobs[i]))
            present(NULL);
    }
    size_t sum = 0;
    for (size_t i = 0; i < count; i++) {
        pthread_join(threads[i], NULL);
        sum += jobs[i].result;
    }
    return sum;
}

/* Replaces random blocks of a working set, with sizes from 2^low to 2^high. */
static inline size_t churn(uint64_t seed, size_t slots, size_t steps, unsigned low, unsigned high)
{
    unsigned char **blocks = present(calloc(slots, sizeof *blocks));
    size_t sum = 0;
    for (size_t step = 0; step < steps; step++) {
        size_t slot = random_between(&seed, 0, slots - 1);
        sum += consume(blocks[slot]);
        blocks[slot] = touched(random_size(&seed, low, high));
    }
    for (size_t slot = 0; slot < slots; slot++)
        sum += consume(blocks[slot]);
    free(blocks);
    return sum;
}

static inline double nanoseconds(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (double)now.tv_sec * 1e9 + (double)now.tv_nsec;
}

#endif
