/* What walking a stack needs to know of the processor. */
#ifndef MEMMGR_PROCESSOR_H
#define MEMMGR_PROCESSOR_H

#include "os/basics.h"

#include <signal.h>
#include <ucontext.h>

struct registers {
    uintptr_t pc, sp, fp;
};

#if defined(__x86_64__)
enum { DWARF_FRAME_POINTER = 6, DWARF_STACK_POINTER = 7 };
/* The code to which a signal handler returns. */
#define SIGNAL_RETURN_CODE "\x48\xC7\xC0\x0F\x00\x00\x00\x0F\x05"

static ALWAYS_INLINE struct registers registers_here(void)
{
    struct registers here;
    __asm__ volatile("mov %%rbp, %2; mov %%rsp, %1; lea 0(%%rip), %0; nop"
                     : "=r"(here.pc), "=r"(here.sp), "=r"(here.fp));
    return here;
}

/* Takes the stack pointer with which that code starts. */
static inline struct registers registers_before_signal(uintptr_t sp)
{
    const greg_t *saved = ((const ucontext_t *)sp)->uc_mcontext.gregs;
    return (struct registers){(uintptr_t)saved[REG_RIP], (uintptr_t)saved[REG_RSP],
                              (uintptr_t)saved[REG_RBP]};
}
#elif defined(__aarch64__)
enum { DWARF_FRAME_POINTER = 29, DWARF_STACK_POINTER = 31 };
#define SIGNAL_RETURN_CODE "\x68\x11\x80\xD2\x01\x00\x00\xD4"

static ALWAYS_INLINE struct registers registers_here(void)
{
    struct registers here;
    __asm__ volatile("mov %2, x29; mov %1, sp; adr %0, ."
                     : "=r"(here.pc), "=r"(here.sp), "=r"(here.fp));
    return here;
}

static inline struct registers registers_before_signal(uintptr_t sp)
{
    const mcontext_t *saved = &((const ucontext_t *)(sp + sizeof(siginfo_t)))->uc_mcontext;
    return (struct registers){saved->pc, saved->sp, saved->regs[DWARF_FRAME_POINTER]};
}
#else /* stacks are empty */
enum { DWARF_FRAME_POINTER = 253, DWARF_STACK_POINTER };
#define SIGNAL_RETURN_CODE ""

static inline struct registers registers_here(void)
{
    return (struct registers){0};
}

static inline struct registers registers_before_signal(uintptr_t sp)
{
    return (struct registers){.sp = sp};
}
#endif

#endif
