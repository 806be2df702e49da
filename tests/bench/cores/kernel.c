/* What a system call costs. The model knows locks that sleep, the kernel's lock on the address
 * space, and the interrupt that every busy core gets when pages are taken away. */
#include "cores.h"

#include "../../support/random.h"

#include <err.h>
#include <errno.h>
#include <linux/futex.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <ucontext.h>

enum { /* nanoseconds */
       CLOCK_READING = 20,
       SYSTEM_CALL = 300,
       WAKE_UP = 5000,
       PAGE_CALL = 2000, /* madvise; mmap and its like also exclude each other */
       INTERRUPT = 1000, /* to flush a core's TLB */
       TICK = 4000000,
       SECOND = 1000000000,
};
#define NOT_SIMULATED INT64_MIN

static volatile char catches_calls;

/* The system calls between the two labels are not caught. */
#pragma GCC visibility push(hidden)
extern const char exempt_from[], exempt_to[], return_from_signal[];
#pragma GCC visibility pop
__asm__(".text\n.globl real_call\n.hidden real_call\n"
        "exempt_from:\n"
        "real_call: mov 8(%rsp), %rax; mov %rcx, %r10; syscall; ret\n"
        "return_from_signal: mov $15, %eax; syscall; nop\n"
        "exempt_to:");

/* With no vDSO, the allocator reads the clock by a system call. */
unsigned long real_getauxval(unsigned long type) __asm__("__getauxval");

unsigned long getauxval(unsigned long type)
{
    return type == AT_SYSINFO_EHDR ? 0 : real_getauxval(type);
}

static long read_clock(long clock, struct timespec *time)
{
    uint64_t now = running->now += CLOCK_READING;
    now -= clock == CLOCK_MONOTONIC_COARSE ? now % TICK : 0;
    *time = (struct timespec){(time_t)(now / SECOND), (long)(now % SECOND)};
    return 0;
}

static long wake(const void *word, uint32_t most)
{
    long woken = 0;
    for (size_t i = 1; i < core_count && woken < most; i++) {
        struct core *core = &cores[((size_t)(running - cores) + i) % core_count];
        if (core->sleeps_on == word) {
            core->sleeps_on = NULL;
            core->now = running->now + WAKE_UP;
            next_in_line = 0;
            woken++;
        }
    }
    return woken;
}

static long sleep_on(const void *word, const struct timespec *limit)
{
    uint64_t began = running->now;
    running->sleeps_on = word;
    running->now = limit ? began + (uint64_t)(limit->tv_sec * SECOND + limit->tv_nsec) : NEVER;
    take_turns();
    outcome.asleep += running->now - began;
    bool was_woken = !running->sleeps_on;
    running->sleeps_on = NULL;
    return was_woken ? 0 : -ETIMEDOUT;
}

static long futex(const uint32_t *word, long operation, uint32_t value,
                  const struct timespec *limit)
{
    if (operation == FUTEX_WAKE)
        return wake(word, value);
    if (operation == FUTEX_WAIT)
        return *word != value ? -EAGAIN : sleep_on(word, limit);
    if (operation == FUTEX_CMP_REQUEUE && !value && !limit) /* it only compares a word */
        return NOT_SIMULATED;
    kernel_stop();
    errx(1, "futex operation %ld is not simulated", operation);
}

static void charge_for_pages(int call, long advice)
{
    static uint64_t address_space_busy_until;
    uint64_t began = running->now;
    bool changes_mappings = call == SYS_munmap || call == SYS_mremap || call == SYS_mprotect;
    if (changes_mappings || call == SYS_mmap)
        running->now = address_space_busy_until =
            (address_space_busy_until > began ? address_space_busy_until : began) + PAGE_CALL;
    else if (call == SYS_madvise)
        running->now += PAGE_CALL;
    outcome.in_kernel += running->now - began;
    if (!changes_mappings && (call != SYS_madvise || advice != MADV_DONTNEED))
        return;
    for (struct core *core = cores; core < cores + core_count; core++) {
        if (core != running && !core->sleeps_on && core->now != NEVER) {
            core->now += INTERRUPT;
            outcome.in_kernel += INTERRUPT;
        }
    }
}

static long get_random(unsigned char *bytes, long count)
{
    static uint64_t state;
    for (long i = 0; i < count; i++)
        bytes[i] = (unsigned char)random_next(&state);
    return count;
}

static long simulate(int call, long first, long second, long third, long fourth)
{
    if (call == SYS_clock_gettime)
        return read_clock(first, (void *)second);
    running->now += SYSTEM_CALL;
    take_turns();
    if (call == SYS_futex)
        return futex((void *)first, second & FUTEX_CMD_MASK, (uint32_t)third, (void *)fourth);
    if (call == SYS_getrandom)
        return get_random((void *)first, second);
    charge_for_pages(call, third);
    return NOT_SIMULATED;
}

static void on_system_call(int number, siginfo_t *info, void *context)
{
    (void)number;
    greg_t *saved = ((ucontext_t *)context)->uc_mcontext.gregs;
    long result =
        simulate(info->si_syscall, saved[REG_RDI], saved[REG_RSI], saved[REG_RDX], saved[REG_R10]);
    if (result == NOT_SIMULATED)
        result = real_call(saved[REG_RDI], saved[REG_RSI], saved[REG_RDX], saved[REG_R10],
                           saved[REG_R8], saved[REG_R9], info->si_syscall);
    saved[REG_RAX] = result;
}

void kernel_start(void)
{
    enum { HAS_RESTORER = 0x4000000 };
    uintptr_t action[4] = {(uintptr_t)on_system_call, SA_SIGINFO | SA_NODEFER | HAS_RESTORER,
                           (uintptr_t)return_from_signal};
    real_call(SIGSYS, (long)action, 0, sizeof(uint64_t), 0, 0, SYS_rt_sigaction);
    if (prctl(PR_SET_SYSCALL_USER_DISPATCH, PR_SYS_DISPATCH_ON, exempt_from,
              (uintptr_t)exempt_to - (uintptr_t)exempt_from, &catches_calls))
        err(1, "the kernel cannot pass system calls back to the process");
    catches_calls = true;
}

void kernel_stop(void)
{
    catches_calls = false;
}
