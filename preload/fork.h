/* Keeps the heap whole across fork. */
#ifndef MEMMGR_FORK_H
#define MEMMGR_FORK_H

#include "os/lock.h"

void fork_start(void);

/* A fork takes this before any other lock. Its holder may allocate. */
extern struct lock fork_gate;

#endif
