/* Kinds of allocation pattern. Each touches the memory that it gets and prints a checksum. */
#include "bench.h"

#include <semaphore.h>
#include <stdatomic.h>

static size_t small_churn(void)
{
    return churn(1, 50000, 30000000, 3, 9);
}

static size_t medium_churn(void)
{
    return churn(2, 2000, 5000000, 10, 16);
}

struct node {
    struct node *left, *right;
    size_t value;
};

static struct node *build_tree(unsigned depth)
{
    struct node *node = present(malloc(sizeof *node + depth % 3 * 16UL));
    node->left = depth ? build_tree(depth - 1) : NULL;
    node->right = depth ? build_tree(depth - 1) : NULL;
    node->value = depth;
    return node;
}

static size_t free_tree(struct node *node)
{
    size_t sum = node->value + (node->left ? free_tree(node->left) + free_tree(node->right) : 0);
    free(node);
    return sum;
}

static size_t trees(void)
{
    struct node *lasting = build_tree(19);
    size_t sum = 0;
    for (unsigned depth = 8; depth <= 20; depth += 4)
        for (size_t i = 0; i < (size_t)5 << (20 - depth); i++)
            sum += free_tree(build_tree(depth));
    return sum + free_tree(lasting);
}

static size_t large_buffers(void)
{
    return churn(3, 24, 250, 18, 25);
}

/* Some grow by a constant step, as a log does, and some by half, as a vector does. */
static size_t growing_buffers(void)
{
    enum { BUFFERS = 48 };
    struct {
        unsigned char *bytes;
        size_t size, goal;
    } buffers[BUFFERS] = {0};
    uint64_t seed = 4;
    size_t sum = 0;
    for (size_t step = 0; step < 100000; step++) {
        size_t i = random_between(&seed, 0, BUFFERS - 1);
        size_t old = buffers[i].size;
        if (old >= buffers[i].goal) {
            sum += consume(buffers[i].bytes);
            buffers[i].bytes = NULL;
            buffers[i].goal = random_size(&seed, 8, i % 16 ? 21 : 24);
            old = 0;
        }
        buffers[i].size = old + (i % 4 ? random_size(&seed, 5, 12) : old / 2 + 16);
        buffers[i].bytes = present(realloc(buffers[i].bytes, buffers[i].size));
        memset(buffers[i].bytes + old, 1, buffers[i].size - old);
    }
    for (size_t i = 0; i < BUFFERS; i++)
        sum += consume(buffers[i].bytes);
    return sum;
}

/* A cache of bounded bytes whose values grow from phase to phase, while a few are never evicted. */
static size_t drifting_cache(void)
{
    enum { SLOTS = 1 << 20, BUDGET = 48 << 20 };
    static struct entry {
        unsigned char *value;
        size_t size;
    } queue[SLOTS];
    uint64_t seed = 5;
    size_t oldest = 0;
    size_t newest = 0;
    size_t bytes = 0;
    size_t sum = 0;
    for (size_t typical = 48; typical < 20000; typical += typical / 2) {
        for (size_t written = 0; written < 3UL * BUDGET;) {
            size_t size = random_between(&seed, typical, typical + typical / 2);
            unsigned char *value = memset(present(malloc(size)), 1, size);
            written += size;
            if (written < BUDGET && random_between(&seed, 0, 49) == 0)
                continue; /* a survivor */
            queue[newest++ % SLOTS] = (struct entry){value, size};
            for (bytes += size; bytes > BUDGET; oldest++) {
                /* Eviction is roughly, not exactly, by age. */
                struct entry *victim = &queue[(oldest + random_between(&seed, 0, 999)) % SLOTS];
                bytes -= victim->size;
                sum += consume(victim->value);
                *victim = queue[oldest % SLOTS];
            }
        }
    }
    return sum;
}

static size_t medium_worker(size_t number)
{
    return churn(number, 600, 2500000, 10, 16);
}

static size_t medium_threads(void)
{
    return in_threads(4, medium_worker);
}

enum { BATCH = 500, DEPTH = 32, BATCHES = 16000 };
static unsigned char *queue[DEPTH][BATCH];
static sem_t produced, emptied;

static size_t produce_or_consume(size_t is_consumer)
{
    uint64_t seed = 6;
    size_t sum = 0;
    for (size_t batch = 0; batch < BATCHES; batch++) {
        sem_wait(is_consumer ? &produced : &emptied);
        for (size_t i = 0; i < BATCH; i++) {
            if (is_consumer)
                sum += consume(queue[batch % DEPTH][i]);
            else
                queue[batch % DEPTH][i] = touched(random_size(&seed, 4, i % 8 ? 9 : 13));
        }
        sem_post(is_consumer ? &emptied : &produced);
    }
    return sum;
}

static size_t producer_consumer(void)
{
    sem_init(&produced, 0, 0);
    sem_init(&emptied, 0, DEPTH);
    return in_threads(2, produce_or_consume);
}

/* Each block is freed by whichever thread next lands on its slot. */
static size_t exchange_worker(size_t number)
{
    enum { SLOTS = 100000, STEPS = 2000000 };
    static unsigned char *_Atomic slots[SLOTS];
    uint64_t seed = number;
    for (size_t step = 0; step < STEPS; step++)
        free(atomic_exchange(&slots[random_between(&seed, 0, SLOTS - 1)],
                             touched(random_size(&seed, 4, 10))));
    return STEPS;
}

static size_t shared_table(void)
{
    return in_threads(4, exchange_worker);
}

static size_t crowd_worker(size_t number)
{
    return churn(number, 2000, 500000, 4, 11);
}

static size_t many_threads(void)
{
    return in_threads(64, crowd_worker);
}

/* Each leaves a block behind, for a later thread to free. */
static size_t short_worker(size_t number)
{
    static unsigned char *left_behind[MAX_THREADS];
    size_t sum = consume(left_behind[number]) + churn(number, 300, 2000, 4, 12);
    left_behind[number] = touched(200);
    return sum;
}

static size_t short_threads(void)
{
    size_t sum = 0;
    for (size_t round = 0; round < 300; round++)
        sum += in_threads(4, short_worker);
    return sum;
}

/* One thread makes neighbouring blocks. If the others reuse them, they fight over a cache line. */
static void *neighbours[4];

static size_t scratch_worker(size_t number)
{
    free(neighbours[number]);
    size_t sum = 0;
    for (size_t round = 0; round < 400000; round++) {
        volatile size_t *counter = present(calloc(1, sizeof *counter));
        for (size_t i = 0; i < 500; i++)
            ++*counter;
        sum += *counter;
        free((void *)counter);
    }
    return sum;
}

static size_t false_sharing(void)
{
    for (size_t i = 0; i < 4; i++)
        neighbours[i] = touched(sizeof(size_t));
    return in_threads(4, scratch_worker);
}

int main(int argc, char **argv)
{
    static const struct pattern patterns[] = {
        {"small-churn", small_churn},
        {"medium-churn", medium_churn},
        {"trees", trees},
        {"large-buffers", large_buffers},
        {"growing-buffers", growing_buffers},
        {"drifting-cache", drifting_cache},
        {"medium-threads", medium_threads},
        {"producer-consumer", producer_consumer},
        {"shared-table", shared_table},
        {"many-threads", many_threads},
        {"short-threads", short_threads},
        {"false-sharing", false_sharing},
        {0},
    };
    run_pattern(patterns, argv[argc > 0]);
    return 0;
}
