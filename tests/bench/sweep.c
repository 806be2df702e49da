/* A family of ordinary programs: sweep SEED [describe]. A seed picks the threads and one to three
 * kinds of block, each with its own sizes, lifetime and use. The work and the checksum that it
 * prints depend on the seed alone. */
#include "bench.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/mman.h>

enum { ROUNDS = 24, TURNS = 64, MOST_KINDS = 3, MOST_THREADS = 16, PAGE = 4096 };
enum life { QUEUE, CACHE, SHARED_CACHE, BATCH, WITH_SURVIVORS, HANDED_ON, SCRATCH, KEPT };
enum call { MALLOC, CALLOC, ALIGNED, GROWN, APPENDED, SHRUNK };
enum fill { ALL, THIRD, HEAD, TAIL };

static const char *const lives[] = {
    "queue",     "cache",   "shared cache", "batch", "batch with survivors",
    "handed on", "scratch", "kept"};
static const char *const calls[] = {
    "malloc",           "calloc", "aligned", "doubled by realloc", "appended to by realloc",
    "shrunk by realloc"};
static const char *const fills[] = {"all", "a third", "head", "head and tail"};
static const char *const drifts[] = {" falling", "", " rising"};

typedef unsigned char *_Atomic slot;

struct kind {
    size_t least, doublings; /* sizes lie in [least, least << doublings] */
    size_t slots, steps;     /* blocks live at once, and made in a round, by each thread */
    int drift;               /* over the run, sizes rise to 4 times (1) or fall from there (-1) */
    enum life life;
    enum call call;
    enum fill fill;
    slot *table, *survivors;
};

static struct kind kinds[MOST_KINDS];
static size_t kind_count, thread_count;
static bool threads_are_replaced; /* after each round */
static pthread_barrier_t round_end;

/* What a worker carries from round to round. */
static struct worker {
    _Alignas(128) uint64_t random;
    size_t round, made[MOST_KINDS];
} workers[MOST_THREADS];

static size_t below(uint64_t *random, size_t limit)
{
    return random_between(random, 0, limit - 1);
}

#define PICK(random, ...) \
    ((const unsigned[]){  \
        __VA_ARGS__}[below(random, sizeof((unsigned[]){__VA_ARGS__}) / sizeof(unsigned))])

static size_t written(const struct kind *kind, size_t size)
{
    if (kind->fill == ALL || size < 200)
        return size;
    return kind->fill == THIRD ? size / 3 : 200;
}

static slot *table_of(size_t slots)
{
    void *table = mmap(NULL, slots * sizeof(slot), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return present(table == MAP_FAILED ? NULL : table);
}

static void draw(struct kind *kind, uint64_t *random)
{
    kind->least = (size_t)1 << random_between(random, 4, 21);
    kind->least += below(random, 2) ? below(random, kind->least) : 0;
    kind->doublings = PICK(random, 0, 1, 2, 4);
    while (kind->doublings && (kind->least << kind->doublings) * thread_count > (size_t)32 << 20)
        kind->doublings--;
    kind->drift = (int)PICK(random, 1, 1, 1, 1, 0, 2) - 1;
    kind->life = PICK(random, QUEUE, CACHE, SHARED_CACHE, BATCH, BATCH, WITH_SURVIVORS, HANDED_ON,
                      SCRATCH, KEPT);
    kind->call = PICK(random, MALLOC, MALLOC, MALLOC, MALLOC, MALLOC, CALLOC, ALIGNED, GROWN,
                      APPENDED, SHRUNK);
    kind->fill = kind->least < PAGE ? ALL : PICK(random, ALL, ALL, ALL, ALL, THIRD, HEAD, TAIL);

    size_t typical = (kind->least << (kind->doublings + 1) / 2) * (kind->drift ? 2 : 1);
    size_t live = (size_t)PICK(random, 1, 8, 32, 96) << 20;
    kind->slots = (live / typical < 500000 ? live / typical : 500000) / thread_count + 1;
    if (kind->life == SCRATCH)
        kind->slots = 1;
    /* About a fifth of a second of work in all, if every call were cheap. */
    size_t cost = 60 + written(kind, typical) / 12 + typical / 400 +
                  (kind->call >= GROWN ? 100 + typical / 40 : 0) +
                  (kind->call == APPENDED ? 400 : 0);
    kind->steps = 200000000 / kind_count / cost / ROUNDS / thread_count + 1;
    if (kind->life == KEPT) {
        kind->steps = kind->slots / ROUNDS + 1;
        kind->slots = kind->steps * ROUNDS;
    }
    kind->table = table_of(kind->slots * thread_count);
    kind->survivors = table_of(kind->slots * thread_count);
}

static unsigned char *obtain(const struct kind *kind, size_t size)
{
    unsigned char *block = NULL;
    if (kind->call == CALLOC)
        return calloc(1, size);
    if (kind->call == ALIGNED)
        return aligned_alloc(size < PAGE ? 64 : PAGE, size);
    if (kind->call == MALLOC || kind->call == SHRUNK)
        return malloc(kind->call == SHRUNK ? 8 * size : size);
    size_t step = size / (kind->call == GROWN ? 8 : 16) + 1;
    for (size_t had = 0, part = step; part < size; part += kind->call == GROWN ? part : step) {
        block = present(realloc(block, part));
        memset(block + had, 1, written(kind, part) - had);
        had = written(kind, part);
    }
    return present(realloc(block, size));
}

static unsigned char *make(const struct kind *kind, struct worker *worker)
{
    size_t size = kind->least << (kind->doublings ? below(&worker->random, kind->doublings) : 0);
    size += kind->doublings ? below(&worker->random, size) : 0;
    if (kind->drift)
        size += size * 3 * (kind->drift > 0 ? worker->round : ROUNDS - worker->round) / ROUNDS;
    /* Some sizes are filled with zeros, as some programs' data is. */
    unsigned char *block = memset(present(obtain(kind, size)), (int)size, written(kind, size));
    if (kind->fill == TAIL)
        block[size - 1] = 1;
    return kind->call == SHRUNK ? present(realloc(block, size)) : block;
}

/* NOLINTNEXTLINE(readability-non-const-parameter): the check does not see atomic stores */
static size_t replace(const struct kind *kind, slot *place, unsigned char *block)
{
    if (kind->life == SHARED_CACHE || kind->life == HANDED_ON)
        return consume(atomic_exchange(place, block));
    unsigned char *old = atomic_load_explicit(place, memory_order_relaxed);
    atomic_store_explicit(place, block, memory_order_relaxed);
    return consume(old);
}

/* Makes the kind's block number `made` on a thread, and frees what its life says. */
static size_t step(const struct kind *kind, size_t thread, size_t made)
{
    struct worker *worker = &workers[thread];
    size_t owner = kind->life == HANDED_ON ? (thread + made / kind->slots) % thread_count : thread;
    slot *own = kind->table + owner * kind->slots;
    slot *place = own + made % kind->slots;
    size_t sum = 0;
    if ((kind->life == BATCH || kind->life == WITH_SURVIVORS) && place == own)
        for (size_t i = 0; i < kind->slots; i++)
            sum += replace(kind, own + i, NULL);
    if (kind->life == CACHE)
        place = own + below(&worker->random, kind->slots);
    if (kind->life == SHARED_CACHE)
        place = kind->table + below(&worker->random, kind->slots * thread_count);
    if (kind->life == WITH_SURVIVORS && below(&worker->random, 50) == 0)
        place =
            kind->survivors + thread * kind->slots + below(&worker->random, kind->slots / 4 + 1);
    sum += replace(kind, place, make(kind, worker));
    return kind->life == SCRATCH ? sum + replace(kind, place, NULL) : sum;
}

/* The kinds take turns, so that their blocks mingle. */
static size_t one_round(size_t thread)
{
    struct worker *worker = &workers[thread];
    size_t sum = 0;
    for (size_t turn = 1; turn <= TURNS; turn++)
        for (size_t i = 0; i < kind_count; i++)
            while (worker->made[i] < kinds[i].steps * (worker->round * TURNS + turn) / TURNS)
                sum += step(&kinds[i], thread, worker->made[i]++);
    worker->round++;
    return sum;
}

static size_t all_rounds(size_t thread)
{
    size_t sum = 0;
    while (workers[thread].round < ROUNDS) {
        sum += one_round(thread);
        pthread_barrier_wait(&round_end);
    }
    return sum;
}

static size_t run(void)
{
    size_t sum = 0;
    pthread_barrier_init(&round_end, NULL, (unsigned)thread_count);
    if (!threads_are_replaced)
        sum = thread_count > 1 ? in_threads(thread_count, all_rounds) : all_rounds(0);
    while (workers[0].round < ROUNDS)
        sum += in_threads(thread_count, one_round);
    for (const struct kind *kind = kinds; kind < kinds + kind_count; kind++)
        for (size_t i = 0; i < kind->slots * thread_count; i++)
            sum += replace(kind, kind->table + i, NULL) + replace(kind, kind->survivors + i, NULL);
    return sum;
}

static void describe(void)
{
    printf("threads: %zu%s", thread_count, threads_are_replaced ? ", replaced each round" : "");
    for (const struct kind *kind = kinds; kind < kinds + kind_count; kind++)
        printf("; %zu of %zu-%zu B%s, %s, %s, %s written", kind->slots * thread_count, kind->least,
               kind->least << kind->doublings, drifts[kind->drift + 1], lives[kind->life],
               calls[kind->call], fills[kind->fill]);
    puts("");
}

int main(int argc, char **argv)
{
    if (argc < 2) {
        (void)fputs("usage: sweep SEED [describe]\n", stderr);
        return 2;
    }
    uint64_t random = strtoull(argv[1], NULL, 10);
    random = random_next(&random);
    thread_count = PICK(&random, 1, 1, 1, 2, 4, MOST_THREADS);
    threads_are_replaced = below(&random, 6) == 0;
    kind_count = PICK(&random, 1, 2, 2, MOST_KINDS);
    for (size_t i = 0; i < kind_count; i++)
        draw(&kinds[i], &random);
    for (size_t i = 0; i < thread_count; i++)
        workers[i].random = random_next(&random);
    if (argc > 2)
        describe();
    else
        printf("%zu\n", run());
    return 0;
}
