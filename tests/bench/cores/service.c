/* Usage: service KIND CORES MILLISECONDS [profile]
 *
 * Each core serves requests for that long, with 200 ns of its own work for each block. Prints the
 * blocks made in a microsecond in the last two thirds of the run; the resident MiB at its end; and
 * the percent of the time that went to sleeping, to cache misses and to the kernel. */
#include "machine.h"

#include "../../support/random.h"

#include <err.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { OWN_WORK = 200, MOST_IN_REQUEST = 4000, KEPT_PER_CORE = 2048, QUEUE = 1024, TEAM = 8 };

/* Who frees a core's blocks. A team's first core leads it. */
enum freer { ITSELF, NEXT_CORE, LEADER, FOLLOWERS };

static const struct kind {
    const char *name;
    unsigned doublings;    /* sizes start at 16 B, and each doubling is half as likely */
    unsigned buffer_every; /* one block in so many is a buffer of 16 to 512 KiB */
    unsigned keep_every;   /* one block in so many replaces one in a table that all cores share */
    enum freer freer;
    unsigned grow_every; /* one block in so many is doubled six times by realloc */
    bool writes_all;     /* and not only the first byte of each block */
    bool has_one_size;   /* for each request */
} kinds[] =
    {
        {"small", 5, .keep_every = 16},
        {"mixed", 10, .keep_every = 16},
        {"buffers", 10, .buffer_every = 400, .keep_every = 16},
        {"cache", 10, .keep_every = 1},
        {"pipeline", 8, .freer = NEXT_CORE},
        {"written", 10, .keep_every = 16, .writes_all = true},
        {"batches", 6, .keep_every = 64, .has_one_size = true},
        {"strings", 6, .keep_every = 16, .grow_every = 32},
        {"uploads", 10, .buffer_every = 25},
        {"fan-in", 8, .freer = LEADER},
        {"fan-out", 8, .freer = FOLLOWERS},
},
  *kind;

static size_t cores;
static uint64_t length;
static double rates[MOST_CORES];
static void *table[MOST_CORES * KEPT_PER_CORE];
static struct queue {
    void *blocks[QUEUE];
    size_t put, taken;
} queues[MOST_CORES];

static size_t below(uint64_t *random, size_t limit)
{
    return random_between(random, 0, limit - 1);
}

static bool one_in(uint64_t *random, size_t odds)
{
    return odds && !below(random, odds);
}

static size_t any_size(uint64_t *random)
{
    size_t size = one_in(random, kind->buffer_every)
                      ? 16384UL << below(random, 5)
                      : 16UL << __builtin_ctzl(random_next(random) | 1UL << kind->doublings);
    return size + below(random, size);
}

static void *make(uint64_t *random, size_t size)
{
    char *block = malloc(size);
    for (size_t doublings = one_in(random, kind->grow_every) ? 6 : 0; doublings; doublings--)
        block = realloc(block, size *= 2);
    if (!block)
        errx(1, "out of memory");
    size_t written = kind->writes_all ? size : 1;
    machine_write(memset(block, 1, written), written);
    machine_compute(OWN_WORK);
    return block;
}

static size_t freer_of(uint64_t *random, size_t core)
{
    if (kind->freer == NEXT_CORE)
        return (core + 1) % cores;
    if (kind->freer == FOLLOWERS && core % TEAM == 0)
        return (core + 1 + below(random, TEAM - 1)) % cores;
    return kind->freer == LEADER ? core / TEAM * TEAM : core;
}

static void finish(uint64_t *random, size_t core, void *block)
{
    struct queue *queue = &queues[freer_of(random, core)];
    if (queue != &queues[core] && queue->put - queue->taken < QUEUE) {
        queue->blocks[queue->put++ % QUEUE] = block;
    } else if (one_in(random, kind->keep_every)) {
        void **slot = &table[below(random, cores * KEPT_PER_CORE)];
        void *old = *slot;
        *slot = block;
        free(old);
    } else {
        free(block);
    }
}

/* Returns how many blocks it has made. */
static size_t serve_request(uint64_t *random, size_t core)
{
    void *blocks[MOST_IN_REQUEST];
    size_t count = one_in(random, 16) ? random_between(random, 1000, MOST_IN_REQUEST - 1)
                                      : random_between(random, 50, 249);
    size_t size = any_size(random);
    for (size_t i = 0; i < count; i++)
        blocks[i] = make(random, kind->has_one_size ? size : any_size(random));
    for (size_t i = 0; i < count; i++)
        finish(random, core, blocks[i]);
    for (struct queue *own = &queues[core]; own->taken < own->put;)
        free(own->blocks[own->taken++ % QUEUE]);
    return count;
}

static void serve(size_t core)
{
    uint64_t random = core * 7919 + 1;
    while (machine_now() < length / 3)
        serve_request(&random, core);
    uint64_t from = machine_now();
    size_t blocks = 0;
    do
        blocks += serve_request(&random, core);
    while (machine_now() < length);
    rates[core] = (double)blocks * 1000 / (double)(machine_now() - from);
}

static double resident_mib(void)
{
    char line[256];
    for (FILE *status = fopen("/proc/self/status", "r");
         status && fgets(line, sizeof line, status);)
        if (strncmp(line, "RssAnon:", strlen("RssAnon:")) == 0)
            return strtod(line + strlen("RssAnon:"), NULL) / 1024;
    errx(1, "cannot read the resident size");
}

int main(int argc, char **argv)
{
    for (size_t i = 0; argc >= 4 && i < sizeof kinds / sizeof *kinds; i++)
        kind = strcmp(argv[1], kinds[i].name) == 0 ? &kinds[i] : kind;
    if (!kind || (cores = strtoul(argv[2], NULL, 10)) < 1 || cores > MOST_CORES)
        errx(2, "usage: service KIND CORES MILLISECONDS [profile], for up to %d cores", MOST_CORES);
    length = strtoull(argv[3], NULL, 10) * 1000000;
    struct outcome outcome = machine_run(cores, serve);
    double rate = 0;
    for (size_t core = 0; core < cores; core++)
        rate += rates[core];
    double percent = 100 / (double)(length * cores);
    printf("%.2f %.1f %.1f %.1f %.1f\n", rate, resident_mib(), (double)outcome.asleep * percent,
           (double)outcome.in_misses * percent, (double)outcome.in_kernel * percent);
    if (argc > 4)
        machine_print_profile();
    _exit(fflush(stdout) != 0);
}
