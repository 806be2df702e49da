/* The linker sends the library's calls of the functions below here: see CMakeLists.txt. */
#include "system_calls.h"

#include "memory_model.h"
#include "scheduler.h"

#include <errno.h>
#include <link.h>
#include <linux/futex.h>
#include <pthread.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/syscall.h>
#include <time.h>

#define WRAPPED(type, name, ...)                               \
    type wrapped_##name(__VA_ARGS__) __asm__("__wrap_" #name); \
    type real_##name(__VA_ARGS__) __asm__("__real_" #name);    \
    type wrapped_##name(__VA_ARGS__)

enum { SECOND = 1000000000, COARSE_TICK = 4000000, CLOCK_READING = 100, CALL_NUMBERS = 512 };

static size_t odds_of_refusal[CALL_NUMBERS]; /* 0: never */
static size_t refusals_left_in_burst;

void refusals_begin(void)
{
    for (size_t number = 0; number < CALL_NUMBERS; number++)
        odds_of_refusal[number] = one_in(32) ? 1 : one_in(2) ? 4 * any_scale(64) : 0;
}

void refusals_end(void)
{
    memset(odds_of_refusal, 0, sizeof odds_of_refusal);
    refusals_left_in_burst = 0;
}

/* These cannot fail on Linux, short of a filter that no program could run under. */
static bool is_infallible(long number)
{
    return number == SYS_exit_group || number == SYS_getpid || number == SYS_gettid ||
           number == SYS_close || number == SYS_rt_sigprocmask;
}

/* A shortage lasts, so refusals come in bursts. */
static bool is_refused(long number)
{
    if (!odds_of_refusal[number] || is_infallible(number))
        return false;
    if (!refusals_left_in_burst && one_in(odds_of_refusal[number]))
        refusals_left_in_burst = one_in(2) ? 1 : any_scale(32);
    if (!refusals_left_in_burst)
        return false;
    refusals_left_in_burst--;
    totals.refusals++;
    return true;
}

static long read_clock(long clock, struct timespec *time)
{
    uint64_t now = virtual_time += CLOCK_READING;
    if (clock == CLOCK_MONOTONIC_COARSE)
        now -= now % COARSE_TICK;
    *time = (struct timespec){(time_t)(now / SECOND), (long)(now % SECOND)};
    return 0;
}

static long sleep_on(const uint32_t *word, uint32_t value, const struct timespec *most)
{
    if (is_refused(SYS_futex)) {
        virtual_time += any_scale(SECOND / 100);
        totals.calls++; /* or threads that cannot sleep would make every stall the longest */
        scheduler_yield();
        return -EINTR;
    }
    if (*word != value)
        return -EAGAIN;
    uint64_t deadline =
        most ? virtual_time + (uint64_t)most->tv_sec * SECOND + (uint64_t)most->tv_nsec : NEVER;
    return scheduler_sleep(word, deadline) ? 0 : -ETIMEDOUT;
}

static long fill_randomly(unsigned char *bytes, long count)
{
    for (long i = 0; i < count; i++)
        bytes[i] = (unsigned char)below(256);
    return count;
}

long wrapped_call(long, long, long, long, long, long, long) __asm__("__wrap_kernel_call");

long wrapped_call(long number, long first, long second, long third, long fourth, long fifth,
                  long sixth)
{
    if (!scheduler_is_on())
        return real_call(number, first, second, third, fourth, fifth, sixth);
    scheduler_step(__builtin_return_address(0));
    if (number == SYS_clock_gettime)
        return is_refused(number) ? -EPERM : read_clock(first, (struct timespec *)second);
    memory_publish_own();
    if (number == SYS_futex && second == FUTEX_WAIT_PRIVATE)
        return sleep_on((uint32_t *)first, (uint32_t)third, (struct timespec *)fourth);
    if (number == SYS_futex && second == FUTEX_WAKE_PRIVATE)
        return (long)scheduler_wake((void *)first, (size_t)third);
    if (is_refused(number))
        return -ENOMEM;
    if (number == SYS_getrandom)
        return fill_randomly((unsigned char *)first, second);
    /* What /proc says of memory differs from run to run, and a seed must replay. */
    if (number == SYS_openat && strncmp((const char *)second, "/proc/", strlen("/proc/")) == 0)
        return -ENOENT;
    if (number == SYS_getrusage)
        return -ENOSYS;
    return real_call(number, first, second, third, fourth, fifth, sixth);
}

/* Without the vDSO, the library asks the kernel for the time. */
WRAPPED(unsigned long, getauxval, unsigned long type)
{
    return type == AT_SYSINFO_EHDR ? 0 : real_getauxval(type);
}

/* Without glibc's munmap, madvise and mremap, the library makes those calls itself. */
WRAPPED(bool, loader_find_glibc, void *glibc)
{
    (void)glibc;
    return false;
}

typedef int object_visitor(struct dl_phdr_info *object, size_t size, void *context);

WRAPPED(int, dl_iterate_phdr, object_visitor *visit, void *context)
{
    scheduler_forbid_stalls(true);
    int result = real_dl_iterate_phdr(visit, context);
    scheduler_forbid_stalls(false);
    return result;
}

static struct {
    void *(*work)(void *argument);
} background;

static void *run_background(void *argument)
{
    scheduler_set_stalls(any_scale(64));
    return background.work(argument);
}

static int create_background(pthread_t *thread, const pthread_attr_t *attributes,
                             void *(*work)(void *argument), void *argument)
{
    (void)attributes;
    *thread = 0;
    background.work = work;
    return scheduler_spawn(run_background, argument) < 0 ? EAGAIN : 0;
}

static int detach_background(pthread_t thread)
{
    (void)thread;
    return 0;
}

/* The library looks up what it needs of libc by name. Its own thread is scheduled like any other,
 * and it finds the virtual processor's number where glibc would keep the real one. */
WRAPPED(uintptr_t, loader_next_symbol, const char *name)
{
    static ptrdiff_t rseq_offset;
    if (!scheduler_is_on())
        return real_loader_next_symbol(name);
    if (strcmp(name, "pthread_create") == 0)
        return (uintptr_t)create_background;
    if (strcmp(name, "pthread_detach") == 0)
        return (uintptr_t)detach_background;
    if (strcmp(name, "__rseq_offset") != 0)
        return real_loader_next_symbol(name);
    rseq_offset = (ptrdiff_t)((uintptr_t)&virtual_processor - sizeof(uint32_t) -
                              (uintptr_t)__builtin_thread_pointer());
    return (uintptr_t)&rseq_offset;
}
