/* From glibc 2.41 on, popen allocates while it holds a lock that fork takes after the fork handlers
 * have run. A fork that held the heap's locks by then would wait for popen, and popen for the heap.
 * That lock has no public name. So glibc's popen runs under a lock of ours, which a fork takes
 * first. */
#ifndef MEMMGR_POPEN_H
#define MEMMGR_POPEN_H

#include "os/lock.h"

void popen_start(void);

extern struct lock popen_lock;

#endif
