/* The return addresses of the calls that led into this library, innermost first. It needs no frame
 * pointers, does not allocate, and checks every address before it reads there. Hold no lock. */
#ifndef MEMMGR_UNWIND_H
#define MEMMGR_UNWIND_H

#include "inspect/modules.h"

enum { STACK_MAX_DEPTH = 96 };

/* Both return how many they have stored. */
size_t unwind_innermost(stack_frame *frames, size_t most);
/* A stack that is deeper than the most loses its repeated frames, and then its middle. */
size_t unwind_whole(stack_frame *frames);

#endif
