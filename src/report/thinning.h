/* Keeps a recording small, by copying it with fewer moments. Those that are kept stay exact. */
#ifndef MEMMGR_THINNING_H
#define MEMMGR_THINNING_H

#include "report/log.h"

/* The first and last moments stay, and the peak with the one after it. Takes an old log that is
 * flushed and a new one that is empty; a failure is left in the new one. */
void thin_log(const struct log *old, struct log *thinned, uint64_t peak_time, uint64_t last_time);

#endif
