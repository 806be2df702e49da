/* What walking a stack, or explaining a fault, needs to know of the processor. */
#ifndef MEMMGR_PROCESSOR_H
#define MEMMGR_PROCESSOR_H

#include "os/basics.h"

#include <signal.h>
#include <ucontext.h>

struct registers {
    uintptr_t pc, sp, fp;
    uintptr_t
        link; /* 0 unless a signal has caught a function that keeps its return address there */
};

#if defined(__x86_64__)
enum { DWARF_FRAME_POINTER = 6, DWARF_STACK_POINTER = 7 };
/* The code to which a signal handler returns. */
#define SIGNAL_RETURN_CODE "\x48\xC7\xC0\x0F\x00\x00\x00\x0F\x05"

static ALWAYS_INLINE struct registers registers_here(void)
{
    struct registers here = {0};
    __asm__ volatile("mov %%rbp, %2; mov %%rsp, %1; lea 0(%%rip), %0; nop"
                     : "=r"(here.pc), "=r"(here.sp), "=r"(here.fp));
    return here;
}

/* Python's trampolines keep no frame pointer. After their call they drop one word and return. */
#define BARE_RETURN_CODE "\x48\x83\xC4\x08\xC3"
/* From the stack pointer with which a signal's return starts, to its context. */
#define SIGNAL_CONTEXT_OFFSET 0

static inline struct registers registers_in(const ucontext_t *context)
{
    const greg_t *saved = context->uc_mcontext.gregs;
    return (struct registers){(uintptr_t)saved[REG_RIP], (uintptr_t)saved[REG_RSP],
                              (uintptr_t)saved[REG_RBP], 0};
}

static inline bool fault_was_write(const ucontext_t *context)
{
    return context->uc_mcontext.gregs[REG_ERR] & 2;
}
#elif defined(__aarch64__)
enum { DWARF_FRAME_POINTER = 29, DWARF_STACK_POINTER = 31 };
#define SIGNAL_RETURN_CODE "\x68\x11\x80\xD2\x01\x00\x00\xD4"
#define BARE_RETURN_CODE ""
#define SIGNAL_CONTEXT_OFFSET sizeof(siginfo_t)

static ALWAYS_INLINE struct registers registers_here(void)
{
    struct registers here = {0};
    __asm__ volatile("mov %2, x29; mov %1, sp; adr %0, ."
                     : "=r"(here.pc), "=r"(here.sp), "=r"(here.fp));
    return here;
}

static inline struct registers registers_in(const ucontext_t *context)
{
    const mcontext_t *saved = &context->uc_mcontext;
    return (struct registers){saved->pc, saved->sp, saved->regs[DWARF_FRAME_POINTER],
                              saved->regs[30]};
}

/* Records of the kernel's follow the registers, each with a mark and a length. */
static inline bool fault_was_write(const ucontext_t *context)
{
    enum { SYNDROME_MARK = 0x45535201, WRITE_BIT = 1 << 6 };
    const uint32_t *record = (const uint32_t *)(const void *)context->uc_mcontext.__reserved;
    while (record[0] && record[0] != SYNDROME_MARK)
        record += record[1] / sizeof *record;
    return record[0] && record[2] & WRITE_BIT;
}
#else /* stacks are empty */
enum { DWARF_FRAME_POINTER = 253, DWARF_STACK_POINTER };
#define SIGNAL_RETURN_CODE ""
#define BARE_RETURN_CODE ""
#define SIGNAL_CONTEXT_OFFSET 0

static inline struct registers registers_here(void)
{
    return (struct registers){0};
}

static inline struct registers registers_in(const ucontext_t *context)
{
    (void)context;
    return (struct registers){0};
}

static inline bool fault_was_write(const ucontext_t *context)
{
    (void)context;
    return false;
}
#endif

#endif
