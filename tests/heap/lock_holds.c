/* Counts what the heap does while it holds a lock that other threads' calls wait for: page faults,
 * system calls, and steps, which are the compiler's basic blocks. Nothing here is timed. */
#include "direct.h"
#include "watched_locks.h"

#include "pool/mappings.h"

#include "../support/expect.h"
#include "../support/random.h"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/wait.h>

struct work {
    size_t faults, calls, steps;
};

static bool refuses_zones;
static _Thread_local struct work so_far, at_start;
static _Atomic size_t holds, faults_held, calls_held, longest_hold, most_faults;

long real_call(long, long, long, long, long, long, long) __asm__("__real_kernel_call");
long wrapped_call(long, long, long, long, long, long, long) __asm__("__wrap_kernel_call");
void count_step(void) __asm__("__sanitizer_cov_trace_pc");

long wrapped_call(long number, long first, long second, long third, long fourth, long fifth,
                  long sixth)
{
    so_far.calls++;
    if (number == SYS_mmap && refuses_zones && distance((size_t)first, (size_t)&so_far) > 64 * GIB)
        first = 0;
    return real_call(number, first, second, third, fourth, fifth, sixth);
}

void count_step(void)
{
    so_far.steps++;
}

static bool is_awaited(const struct lock *lock)
{
    for (size_t number = 0; number < pools_count(); number++)
        if (lock == &pools_at(number)->space.lock)
            return true;
    return lock == &threads_lock || lock == &mappings_lock;
}

static struct work work_now(void)
{
    struct rusage usage;
    EXPECT(getrusage(RUSAGE_THREAD, &usage) == 0);
    so_far.faults = (size_t)(usage.ru_minflt + usage.ru_majflt);
    return so_far;
}

void hold_begins(const struct lock *lock)
{
    if (is_awaited(lock))
        at_start = work_now();
}

void hold_ends(const struct lock *lock)
{
    if (!is_awaited(lock))
        return;
    struct work now = work_now();
    holds++;
    faults_held += now.faults - at_start.faults;
    most_faults = max_size(most_faults, now.faults - at_start.faults);
    calls_held += now.calls - at_start.calls;
    longest_hold = max_size(longest_hold, now.steps - at_start.steps);
}

enum { SLOTS = 1 << 14, THREADS = 40, MAPPINGS = 300, MOST_FAULTS = 64 };

static void *slots[SLOTS];

static void *allocate(size_t size, size_t written)
{
    void *block = direct_allocate(size, HEAP_ALIGNMENT, false);
    EXPECT(block);
    return memset(block, 1, written);
}

static void free_slots(size_t count)
{
    for (size_t slot = 0; slot < count; slot++) {
        direct_free(slots[slot]);
        slots[slot] = NULL;
    }
}

/* Small blocks move into the room that large ones have left, and large ones into theirs. */
static void change_sizes(bool fills_blocks)
{
    static const struct {
        unsigned low_shift, high_shift;
        size_t count;
    } phases[] = {{16, 22, 100}, {4, 10, SLOTS}, {10, 14, SLOTS}, {4, 20, 2000}, {9, 10, SLOTS}};
    uint64_t seed = 1;
    for (size_t phase = 0; phase < COUNT_OF(phases); phase++) {
        for (size_t step = 0; step < 2 * phases[phase].count; step++) {
            void **slot = &slots[random_between(&seed, 0, phases[phase].count - 1)];
            size_t size = random_size(&seed, phases[phase].low_shift, phases[phase].high_shift);
            size_t written = fills_blocks ? size : 1;
            if (*slot && step % 4 == 0) {
                EXPECT((*slot = direct_reallocate(*slot, size)));
                memset(*slot, 1, written);
            } else {
                direct_free(*slot);
                *slot = allocate(size, written);
            }
        }
        heap_trim();
    }
    free_slots(SLOTS);
}

static void filled_blocks(void)
{
    change_sizes(true);
}

static void sparse_blocks(void)
{
    change_sizes(false);
}

/* Nothing has ever started or ended in the room of one very large block. */
static void room_of_a_huge_block(void)
{
    heap_settings.no_mappings = true;
    void *huge_block = allocate(GIB, 1);
    void *after = allocate(LARGE_MAX, 1);
    EXPECT(direct_reallocate(huge_block, 100 * MIB) == huge_block);
    change_sizes(false);
    EXPECT(direct_reallocate(huge_block, 900 * MIB) && pointer_is_live(after));
}

/* Where the system maps only near its own mappings, pools cannot grow far, and larger ones come. */
static void pools_with_no_zone(void)
{
    refuses_zones = true;
    change_sizes(false);
    EXPECT(pools_count() > 3 && pools_count() < 12 && !pools_at(0)->table_area);
}

static pthread_barrier_t all_started;

static OUT_OF_LINE void use_stack(void)
{
    volatile char frame[16 * KIB];
    for (size_t at = 0; at < sizeof frame; at++)
        frame[at] = 0;
}

static void *work_once(void *unused)
{
    use_stack();
    for (size_t call = 0; call < 20; call++)
        direct_free(allocate(100, 100));
    pthread_barrier_wait(&all_started);
    return unused;
}

static void many_threads(void)
{
    pthread_t threads[THREADS];
    EXPECT(pthread_barrier_init(&all_started, NULL, THREADS) == 0);
    for (size_t i = 0; i < THREADS; i++)
        EXPECT(pthread_create(&threads[i], NULL, work_once, NULL) == 0);
    for (size_t i = 0; i < THREADS; i++)
        EXPECT(pthread_join(threads[i], NULL) == 0);
}

static void many_mappings(void)
{
    for (size_t slot = 0; slot < MAPPINGS; slot++)
        EXPECT((slots[slot] = direct_allocate(1, 2 * LARGE_MAX, false)));
    EXPECT(mapping_totals().count == MAPPINGS);
    free_slots(MAPPINGS);
}

/* The last block keeps the pool long until all the others have gone. */
static size_t longest_hold_in_heap_of(size_t bytes)
{
    longest_hold = 0;
    for (size_t slot = 0; slot < bytes / MIB; slot++)
        slots[slot] = allocate(MIB, 1);
    free_slots(bytes / MIB);
    heap_trim();
    EXPECT(pools_at(0)->space.size < 4 * MIB);
    return longest_hold;
}

static void large_heap(void)
{
    size_t small = longest_hold_in_heap_of(GIB);
    size_t large = longest_hold_in_heap_of(12 * GIB);
    if (!small || large > small + small / 2)
        fail("the longest hold is %zu steps in 1 GiB, and %zu in 12 GiB", small, large);
}

/* The first use of the program's own code, data and stack is no fault of the heap's. */
static void fault_in_program(void)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    EXPECT(maps);
    for (char line[4096], *rest; fgets(line, sizeof line, maps);) {
        uintptr_t from = strtoul(line, &rest, 16);
        uintptr_t to = strtoul(rest + 1, &rest, 16);
        for (uintptr_t page = from; page < to; page += 4 * KIB)
            if (os_is_readable((void *)page) && rest[2] == 'w')
                __atomic_fetch_or((volatile char *)page, 0, __ATOMIC_RELAXED);
    }
    (void)fclose(maps);
}

static _Noreturn void run(void (*workload)(void), const char *name)
{
    fault_in_program();
    direct_start();
    workload();
    printf("%s%s: %zu faults, at most %zu at once, and %zu system calls in %zu holds\n", name,
           heap_settings.no_slabs ? ", no slabs" : "", (size_t)faults_held, (size_t)most_faults,
           (size_t)calls_held, (size_t)holds);
    (void)fflush(stdout);
    EXPECT(holds >= THREADS && !calls_held && most_faults <= MOST_FAULTS && survey_validate());
    _exit(0);
}

static bool passes(void (*workload)(void), const char *name)
{
    if (fork() == 0)
        run(workload, name);
    int status;
    return wait(&status) > 0 && status == 0;
}

int main(void)
{
    bool all_pass = true;
    for (int no_slabs = 0; no_slabs < 2; no_slabs++) {
        heap_settings.no_slabs = no_slabs;
        all_pass &= passes(filled_blocks, "filled blocks");
        all_pass &= passes(sparse_blocks, "sparse blocks");
        all_pass &= passes(room_of_a_huge_block, "the room of a giant");
        all_pass &= passes(pools_with_no_zone, "pools with no zone");
        all_pass &= passes(many_threads, "many threads");
        all_pass &= passes(many_mappings, "many mappings");
        all_pass &= passes(large_heap, "a large heap");
    }
    return !all_pass;
}
