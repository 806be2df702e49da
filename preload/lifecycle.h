/* Start and exit. */
#ifndef MEMMGR_LIFECYCLE_H
#define MEMMGR_LIFECYCLE_H

#include "os/basics.h"

extern bool configured;
/* Reads the options, if the environment can be seen yet. */
void configure_early(void);

#endif
