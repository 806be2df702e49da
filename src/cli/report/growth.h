/* Finds the sites whose memory has kept rising, as a leak's does. */
#ifndef MEMMGR_GROWTH_H
#define MEMMGR_GROWTH_H

#include "cli/report/study.h"

/* For each site, in new memory: the bytes that it has gained in each second, or 0. */
double *growth_of_sites(const struct study *study);

#endif
