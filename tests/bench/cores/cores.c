/* The cores: which one runs, and switching between them. */
#include "cores.h"

#include <err.h>
#include <pthread.h>
#include <sys/mman.h>
#include <sys/rseq.h>
#include <sys/syscall.h>

enum { STACK_BYTES = 1 << 18, SAVED_REGISTERS = 6, NANOSECONDS_BETWEEN_STARTS = 20000 };

struct core cores[MOST_CORES + 1], *running;
size_t core_count;
uint64_t next_in_line;
struct outcome outcome;

/* The real thread that has called machine_run. */
static struct core *const host = &cores[MOST_CORES];
static void (*work_of_each)(size_t core);

__attribute__((visibility("hidden"))) void switch_stacks(void **from, void *to,
                                                         uintptr_t thread_pointer);
__asm__(".text\n"
        "switch_stacks: push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "  mov %rsp, (%rdi); mov %rsi, %rsp; wrfsbase %rdx\n"
        "  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret\n");

void take_turns(void)
{
    if (running->now <= next_in_line && running->now != NEVER)
        return;
    /* A time and a core's number fit in one word, so the search needs no branch. */
    uint64_t first = NEVER;
    uint64_t second = NEVER;
    for (size_t number = 0; number < core_count; number++) {
        uint64_t key = cores[number].now * MOST_CORES + number;
        uint64_t later = key > first ? key : first;
        first = key < first ? key : first;
        second = later < second ? later : second;
    }
    struct core *was = running;
    running = cores[first % MOST_CORES].now == NEVER ? host : &cores[first % MOST_CORES];
    next_in_line = second / MOST_CORES;
    if (running != was)
        switch_stacks(&was->stack, running->stack, running->thread_pointer);
}

uint64_t machine_now(void)
{
    return running->now - START_TIME;
}

void machine_compute(uint64_t nanoseconds)
{
    running->now += nanoseconds;
}

void *map_uncounted(size_t bytes)
{
    void *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE,
                        MAP_SHARED | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (memory == MAP_FAILED)
        err(1, "mmap");
    return memory;
}

static void run_core(void)
{
    work_of_each((size_t)(running - cores));
    running->now = NEVER;
    take_turns();
}

/* A real thread lends each core its thread-local storage, with the core's number where glibc keeps
 * the processor's. */
static _Noreturn void *lend_storage(void *argument)
{
    struct core *core = argument;
    struct rseq *area = (struct rseq *)(pthread_self() + (size_t)__rseq_offset);
    real_call((long)area, sizeof *area, RSEQ_FLAG_UNREGISTER, RSEQ_SIG, 0, 0, SYS_rseq);
    area->cpu_id = area->cpu_id_start = (uint32_t)(core - cores);
    __atomic_store_n(&core->thread_pointer, pthread_self(), __ATOMIC_SEQ_CST);
    for (;;)
        real_call(0, 0, 0, 0, 0, 0, SYS_pause);
}

static void prepare(struct core *core)
{
    pthread_t lender;
    if (pthread_create(&lender, NULL, lend_storage, core))
        errx(1, "cannot start a thread");
    while (!__atomic_load_n(&core->thread_pointer, __ATOMIC_SEQ_CST))
        sched_yield();
    uintptr_t *top = (uintptr_t *)map_uncounted(STACK_BYTES) + STACK_BYTES / sizeof *top;
    top[-2] = (uintptr_t)run_core;
    core->stack = top - 2 - SAVED_REGISTERS;
    core->now = START_TIME + (uint64_t)(core - cores) * NANOSECONDS_BETWEEN_STARTS;
}

struct outcome machine_run(size_t count, void (*work)(size_t core))
{
    core_count = count;
    work_of_each = work;
    memory_start();
    for (size_t number = 0; number < count; number++)
        prepare(&cores[number]);
    *host = (struct core){.now = NEVER, .thread_pointer = pthread_self()};
    running = host;
    kernel_start();
    take_turns();
    kernel_stop();
    running = NULL;
    for (size_t number = 0; number < count; number++)
        if (cores[number].sleeps_on)
            errx(1, "deadlock");
    return outcome;
}
