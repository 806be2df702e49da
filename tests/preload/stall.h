/* Holds a thread up at a chosen instruction of the shipped library, while a partner thread works.
 * It uses the trap flag of x86-64. */
#ifndef TESTS_STALL_H
#define TESTS_STALL_H

#include "../support/process.h"

#include <semaphore.h>
#include <signal.h>
#include <time.h>
#include <ucontext.h>

enum { TRAP_FLAG = 0x100, LONGEST_STALL = 5000000, NANOSECONDS = 1000000000 };

static struct {
    void (*meanwhile)(void);
    volatile long steps_left, every, count;
    sem_t begin, end;
    bool partner_is_late;
} stall;

static void *be_partner(void *unused)
{
    for (;; sem_post(&stall.end)) {
        while (sem_wait(&stall.begin))
            continue;
        stall.meanwhile();
    }
    return unused;
}

/* A stall has a limit, since the partner may need a lock that this thread holds. */
static void on_step(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info, (void)context;
    if (--stall.steps_left > 0)
        return;
    stall.steps_left = stall.every;
#ifdef __x86_64__
    if (!stall.every)
        ((ucontext_t *)context)->uc_mcontext.gregs[REG_EFL] &= ~TRAP_FLAG;
#endif
    stall.count++;
    if (stall.partner_is_late && sem_trywait(&stall.end))
        return;
    struct timespec until;
    clock_gettime(CLOCK_REALTIME, &until);
    until.tv_sec += (until.tv_nsec + LONGEST_STALL) / NANOSECONDS;
    until.tv_nsec = (until.tv_nsec + LONGEST_STALL) % NANOSECONDS;
    sem_post(&stall.begin);
    stall.partner_is_late = sem_timedwait(&stall.end, &until) != 0;
}

/* Starts the partner, which calls `meanwhile` during each stall. */
static void stall_prepare(void (*meanwhile)(void))
{
#ifndef __x86_64__
    skip("stalling needs the trap flag of x86-64");
#endif
    stall.meanwhile = meanwhile;
    struct sigaction action = {.sa_sigaction = on_step, .sa_flags = SA_SIGINFO};
    EXPECT(!sem_init(&stall.begin, 0, 0) && !sem_init(&stall.end, 0, 0) &&
           !sigaction(SIGTRAP, &action, NULL));
    start_thread(be_partner, NULL);
}

/* The calling thread stalls after so many instructions, and then after each `every` unless that is
 * 0. */
__attribute__((noinline)) static void stall_after(long instructions, long every)
{
    stall.steps_left = instructions;
    stall.every = every;
    stall.count = 0;
#ifdef __x86_64__
    __asm__ volatile("pushfq; orq %0, (%%rsp); popfq" : : "i"(TRAP_FLAG) : "memory", "cc");
#endif
}

/* Ends the stalls, and waits for the partner. */
__attribute__((noinline)) static void stall_end(void)
{
#ifdef __x86_64__
    __asm__ volatile("pushfq; andq %0, (%%rsp); popfq" : : "i"(~TRAP_FLAG) : "memory", "cc");
#endif
    while (stall.partner_is_late && sem_wait(&stall.end))
        continue;
    stall.partner_is_late = false;
}

#endif
