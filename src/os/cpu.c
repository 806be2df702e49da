/* glibc registers an `rseq` area in each thread, where the kernel keeps the processor's number.
 * Reading it takes no system call, which a sandbox might forbid. */
#include "os/cpu.h"

#include "os/loader.h"

struct rseq_head {
    uint32_t cpu_id_start;
    int32_t cpu_id; /* negative if the area is not registered */
};

static const ptrdiff_t *rseq_offset;

void cpu_start(void)
{
    if (SHARED_GLIBC)
        store_relaxed(rseq_offset, (const ptrdiff_t *)loader_next_symbol("__rseq_offset"));
}

static char *thread_pointer(void)
{
#ifdef __x86_64__ /* gcc has the built-in function for this processor only from release 11 on */
    char *pointer;
    __asm__("mov %%fs:0, %0" : "=r"(pointer));
    return pointer;
#else
    return __builtin_thread_pointer();
#endif
}

uint32_t cpu_number(void)
{
    const ptrdiff_t *offset = load_relaxed(rseq_offset);
    if (!offset)
        return CPU_UNKNOWN;
    int32_t number = load_relaxed(((struct rseq_head *)(thread_pointer() + *offset))->cpu_id);
    return number < 0 ? CPU_UNKNOWN : (uint32_t)number;
}
