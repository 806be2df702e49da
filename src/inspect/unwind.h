#ifndef MEMMGR_UNWIND_H
#define MEMMGR_UNWIND_H

#include "inspect/modules.h"

/* Stores the return addresses of the calls that led into this library, innermost first. Needs no
 * frame pointers and does not allocate. Hold no lock. */
size_t unwind_stack(stack_frame *frames, size_t most);

#endif
