/* Checks the whole heap against the invariants that the headers of its parts number. Only a build
 * with assertions defines it. */
#ifndef MEMMGR_INVARIANTS_H
#define MEMMGR_INVARIANTS_H

#include "os/basics.h"

/* Aborts if an invariant is broken. Hold no lock. `is_quiescent` promises that no other thread is
 * freeing or allocating, that no fork has cut one short, and that the program has not written to a
 * free block. Then it also checks the marks of free cells, and that no freed block is lost. */
void heap_check(bool is_quiescent);

#endif
