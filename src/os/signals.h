/* Signal masks by raw system calls. */
#ifndef MEMMGR_SIGNALS_H
#define MEMMGR_SIGNALS_H

#include "os/basics.h"

typedef uint64_t signal_mask;

/* Returns the mask that it replaces. */
signal_mask signals_block_all(void);
void signals_restore(signal_mask before);
/* Discards a pending signal, unless `before` blocked it too. */
void signals_discard(int number, signal_mask before);

void signals_unblock(int number);
/* To this thread. */
void signals_send(int number);

#endif
