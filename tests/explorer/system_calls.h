/* What lies between the library and the system under the explorer: a virtual clock, seeded random
 * bytes, sleeps that the scheduler sees, and calls that are refused. */
#ifndef EXPLORER_SYSTEM_CALLS_H
#define EXPLORER_SYSTEM_CALLS_H

/* The library's own function, which goes straight to the kernel. */
long real_call(long number, long first, long second, long third, long fourth, long fifth,
               long sixth) __asm__("__real_kernel_call");

/* Picks some kinds of system call, and how often they are refused from now on. */
void refusals_begin(void);
void refusals_end(void);

#endif
