/* MEMMGR_BACKGROUND: a thread that does the heap's maintenance while the program makes no calls. */
#ifndef MEMMGR_BACKGROUND_H
#define MEMMGR_BACKGROUND_H

/* Starts the thread if it is asked for. Call it from the process's first thread, outside malloc. */
void background_start(void);

#endif
