/* Keeps the heap whole across fork. */
#ifndef MEMMGR_FORK_H
#define MEMMGR_FORK_H

void fork_start(void);

#endif
