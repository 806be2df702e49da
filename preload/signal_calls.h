/* The calls by which a program sets what a signal does. */
#ifndef MEMMGR_SIGNAL_CALLS_H
#define MEMMGR_SIGNAL_CALLS_H

void signal_calls_start(void);

#endif
