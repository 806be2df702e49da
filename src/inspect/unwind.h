#ifndef MEMMGR_UNWIND_H
#define MEMMGR_UNWIND_H

#include "os/basics.h"

/* Stores the return addresses of the calls that led into this library, innermost first. Needs no
 * frame pointers, takes no lock and does not allocate. */
size_t unwind_stack(uintptr_t *frames, size_t most);

#endif
