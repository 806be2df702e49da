#ifndef MEMMGR_PAGE_CALLS_H
#define MEMMGR_PAGE_CALLS_H

/* Finds the functions behind ours, which a signal handler could not. */
void page_calls_start(void);

#endif
