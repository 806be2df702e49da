/* A simulated machine with a core for each thread, which runs an allocator's unchanged code. It
 * needs x86-64, Linux 5.11 and glibc 2.35. docs/performance.md says what the model leaves out.
 *
 * The allocator is compiled with -fsanitize=thread and linked with this library in place of the
 * sanitizer, so each of its loads and stores comes to memory.c. The kernel passes each system call
 * to kernel.c. Threads are coroutines with a clock each, and the one that is furthest behind runs.
 * No real time is read, so a busy host changes nothing. */
#ifndef CORES_MACHINE_H
#define CORES_MACHINE_H

#include <stddef.h>
#include <stdint.h>

enum { MOST_CORES = 128 };

/* Nanoseconds, summed over the cores. */
struct outcome {
    uint64_t asleep, in_kernel, in_misses;
};

/* Runs `work` on that many cores, until each has returned. Call it once in a process. */
struct outcome machine_run(size_t count, void (*work)(size_t core));
/* Prints, for each instruction of the allocator, its offset in its file, the nanoseconds of its
 * accesses, and the part of those that went to misses. */
void machine_print_profile(void);

/* For `work`. Times are nanoseconds since the start. */

uint64_t machine_now(void);
void machine_compute(uint64_t nanoseconds);
void machine_write(const void *start, size_t size);

#endif
