/* Counts what threads share, for each million calls: locks THREADS PATTERN. The heap is linked in,
 * so that its own counts can be read. A thread's own cache lock is among those that it asks for. */
#include "../heap/direct.h"
#include "bench.h"

#include <stdatomic.h>

enum { STEPS_EACH = 2000000, SLOTS_EACH = 500 };

static void *_Atomic slots[MAX_THREADS * SLOTS_EACH];
static size_t threads;
static bool is_shared;
static atomic_size_t requests, waits;

static size_t work(size_t number)
{
    uint64_t seed = number;
    for (size_t step = 0; step < STEPS_EACH; step++) {
        size_t slot = is_shared ? random_between(&seed, 0, threads * SLOTS_EACH - 1)
                                : number * SLOTS_EACH + random_between(&seed, 0, SLOTS_EACH - 1);
        void *block = present(direct_allocate(random_size(&seed, 4, 14), HEAP_ALIGNMENT, false));
        direct_free(atomic_exchange(&slots[slot], block));
    }
    requests += thread_locks.requests;
    waits += thread_locks.waits;
    return 2UL * STEPS_EACH;
}

int main(int argc, char **argv)
{
    threads = argc == 3 ? strtoul(argv[1], NULL, 10) : 0;
    if (!threads || threads > MAX_THREADS) {
        (void)fputs("usage: locks THREADS own|shared\n", stderr);
        return 2;
    }
    is_shared = strcmp(argv[2], "shared") == 0;
    direct_start();
    double millions = (double)in_threads(threads, work) / 1e6;
    printf("%.0f %.0f %zu\n", (double)requests / millions, (double)waits / millions, pools_count());
    return 0;
}
