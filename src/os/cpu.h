/* Which processor runs this thread. The answer may be out of date at once, so it is only a hint. */
#ifndef MEMMGR_CPU_H
#define MEMMGR_CPU_H

#include "os/basics.h"

#define CPU_UNKNOWN UINT32_MAX

/* Call it once, from outside malloc. */
void cpu_start(void);
/* CPU_UNKNOWN before glibc 2.35, on musl, and where the kernel has refused glibc's `rseq`. */
uint32_t cpu_number(void);

#endif
