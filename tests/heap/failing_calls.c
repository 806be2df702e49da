/* Makes each system call of a workload fail in turn, once and then for good. Nothing is lost. */
#include "direct.h"

#include "../support/expect.h"
#include "../support/random.h"

#include <errno.h>
#include <sys/syscall.h>
#include <sys/wait.h>

enum { SLOTS = 24, STEPS = 110, MARKED = 64, NOTHING_FAILED = 77 };

static long victim;
static long calls_to_spare = -1;
static bool for_good, failed;

/* The linker puts this between the heap and the kernel. */
long real_call(long, long, long, long, long, long, long) __asm__("__real_kernel_call");
long wrapped_call(long, long, long, long, long, long, long) __asm__("__wrap_kernel_call");

long wrapped_call(long number, long first, long second, long third, long fourth, long fifth,
                  long sixth)
{
    if (number == victim && (calls_to_spare-- == 0 || (for_good && failed))) {
        failed = true;
        return -ENOMEM;
    }
    return real_call(number, first, second, third, fourth, fifth, sixth);
}

static struct {
    char *block;
    size_t size;
} slots[SLOTS];

static void check_slot(size_t slot)
{
    char *block = slots[slot].block;
    EXPECT(!block || (pointer_is_live(block) && is_all(block, MARKED, (int)slot + 1) &&
                      block[slots[slot].size - 1] == (char)(slot + 1)));
}

static void step(uint64_t *seed)
{
    size_t slot = random_between(seed, 0, SLOTS - 1);
    size_t size = slot % 8 ? random_size(seed, 6, 21) : random_size(seed, 24, 27);
    size_t action = random_between(seed, 0, 3);
    check_slot(slot);
    char *block;
    if (slots[slot].block && action < 2) {
        if (!(block = direct_reallocate(slots[slot].block, size)))
            return;
        EXPECT(is_all(block, MARKED, (int)slot + 1));
    } else {
        direct_free(slots[slot].block);
        block = direct_allocate(size, action == 2 ? 8192 : HEAP_ALIGNMENT, action == 3);
        EXPECT(!block || action != 3 ||
               (is_all(block, min_size(size, 16 * KIB), 0) && !block[size - 1]));
    }
    slots[slot].block = block;
    slots[slot].size = size;
    if (block)
        ((char *)memset(block, (int)slot + 1, MARKED))[size - 1] = (char)(slot + 1);
}

static int workload(void)
{
    direct_start();
    uint64_t seed = 1;
    errno = EDOM;
    for (size_t i = 1; i <= STEPS; i++) {
        step(&seed);
        if (i % 50 == 0)
            heap_trim();
    }
    EXPECT(survey_validate());
    for (size_t slot = 0; slot < SLOTS; slot++) {
        check_slot(slot);
        direct_free(slots[slot].block);
    }
    EXPECT(errno == EDOM);
    victim = -1;
    for (size_t size = 16; size < 100 * MIB; size *= 32) {
        char *block = direct_allocate(size, HEAP_ALIGNMENT, true);
        EXPECT(block && is_all(block, min_size(size, 16 * KIB), 0));
        direct_free(block);
    }
    calls_to_spare = -1;
    for_good = false;
    heap_check(true);
    EXPECT(survey_totals().stats.live_blocks == 0);
    return failed ? 0 : NOTHING_FAILED;
}

int main(void)
{
    static const long victims[] = {SYS_mmap, SYS_mremap, SYS_munmap, SYS_madvise, SYS_getrandom};
    for (size_t i = 0; i < 2 * COUNT_OF(victims); i++) {
        int status = 0;
        long spared = 0;
        /* Every early call, and then a thinning sample: the later ones repeat the same paths. */
        for (; !status; spared += 1 + spared / 8) {
            if (fork() == 0) {
                victim = victims[i / 2];
                calls_to_spare = spared;
                for_good = i % 2;
                _exit(workload());
            }
            wait(&status);
        }
        if (!WIFEXITED(status) || WEXITSTATUS(status) != NOTHING_FAILED || spared < 2)
            fail("call %ld failing near turn %ld gave wait status %#x", victims[i / 2], spared,
                 (unsigned)status);
    }
    return 0;
}
