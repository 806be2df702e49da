/* Kinds of service whose load rises and falls: resting NAME FILE. Each does its heavy part, makes
 * the file, and then goes on under a light load until it is stopped. */
#include "bench.h"

#include <fcntl.h>
#include <semaphore.h>
#include <unistd.h>

enum { MIB = 1 << 20 };

/* Makes blocks of 2^low to 2^high bytes, and frees all but one in `survival`; 0 for none. */
static size_t spike(uint64_t seed, size_t bytes, unsigned low, unsigned high, size_t survival)
{
    unsigned char **blocks = present(malloc((bytes >> low) * sizeof *blocks));
    size_t count = 0;
    for (size_t total = 0, size; total < bytes; total += size)
        blocks[count++] = filled(size = random_size(&seed, low, high));
    size_t sum = 0;
    for (size_t i = 0; i < count; i++)
        if (!survival || random_between(&seed, 1, survival) > 1)
            sum += consume(blocks[i]);
    free(blocks);
    return sum;
}

static size_t small_spike(void)
{
    return spike(1, 420UL * MIB, 5, 9, 200);
}

static size_t mixed_spike(void)
{
    return spike(2, 450UL * MIB, 6, 17, 20);
}

/* The working set goes on changing while the job runs, so the two end up side by side. */
static size_t one_off_job(void)
{
    enum { STEADY = 60000, JOB = 100000 };
    static unsigned char *steady[STEADY];
    static unsigned char *job[JOB];
    uint64_t seed = 3;
    size_t sum = 0;
    for (size_t i = 0; i < STEADY; i++)
        steady[i] = filled(random_size(&seed, 6, 14));
    for (size_t i = 0; i < JOB; i++) {
        job[i] = filled(random_size(&seed, 6, 14));
        if (i % 8 == 0) {
            size_t slot = random_between(&seed, 0, STEADY - 1);
            sum += consume(steady[slot]);
            steady[slot] = filled(random_size(&seed, 6, 14));
        }
    }
    for (size_t i = 0; i < JOB; i++)
        sum += consume(job[i]);
    return sum;
}

static sem_t turns[MAX_THREADS], finished;

static void start_workers(size_t count, void *(*work)(void *))
{
    sem_init(&finished, 0, 0);
    for (uintptr_t i = 0; i < count; i++) {
        pthread_t thread;
        if (sem_init(&turns[i], 0, 0) || pthread_create(&thread, NULL, work, (void *)i))
            present(NULL);
    }
}

static void *serve_heavy_requests(void *number)
{
    uint64_t seed = (uintptr_t)number;
    spike(seed, 2UL * MIB, 5, 12, 2); /* the worker's own state */
    while (sem_wait(&turns[(uintptr_t)number]) == 0) {
        spike(seed += MAX_THREADS, 48UL * MIB, 6, 16, 2000);
        sem_post(&finished);
    }
    return NULL;
}

static size_t workers_in_turn(void)
{
    enum { WORKERS = 24, REQUESTS = 3 * WORKERS };
    start_workers(WORKERS, serve_heavy_requests);
    for (size_t request = 0; request < REQUESTS; request++) {
        sem_post(&turns[request % WORKERS]);
        sem_wait(&finished);
    }
    return REQUESTS;
}

static void *work_once(void *number)
{
    churn((uintptr_t)number, 1000, 60000, 4, 15);
    spike((uintptr_t)number, 2UL * MIB, 4, 14, 50);
    sem_post(&finished);
    pause();
    return NULL;
}

static size_t sleeping_threads(void)
{
    enum { WORKERS = 48 };
    start_workers(WORKERS, work_once);
    for (size_t i = 0; i < WORKERS; i++)
        sem_wait(&finished);
    return WORKERS;
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"small-spike", small_spike},           {"mixed-spike", mixed_spike},
        {"one-off-job", one_off_job},           {"workers-in-turn", workers_in_turn},
        {"sleeping-threads", sleeping_threads}, {0},
    };
    run_pattern(patterns, argc == 3 ? argv[1] : NULL);
    close(creat(argv[2], 0600));
    for (uint64_t request = 0; usleep(20000) == 0; request++)
        churn(request % 4, 8, 20, 4, 13);
    return 0;
}
