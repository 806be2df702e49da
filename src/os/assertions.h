/* Checks of the library's own invariants, which the header of each part numbers. A test build
 * defines MEMMGR_ASSERTIONS. In any other build they are compiled, and then dropped as dead code.
 * What the program does wrong is not an assertion but misuse: see pool/misuse.h. */
#ifndef MEMMGR_ASSERTIONS_H
#define MEMMGR_ASSERTIONS_H

#include "os/basics.h"

#ifdef MEMMGR_ASSERTIONS
#define ASSERTING true
#else
#define ASSERTING false
#endif

#define AS_TEXT(value) #value
#define PLACE_AS_TEXT(line) __FILE__ ":" AS_TEXT(line)

/* `invariant` is its number, such as C1. */
#define ASSERT(invariant, condition)                                                  \
    (ASSERTING && !(condition)                                                        \
         ? assertion_failed("memmgr: invariant " #invariant " is broken: " #condition \
                            " at " PLACE_AS_TEXT(__LINE__) "\n")                      \
         : (void)0)

__attribute__((cold)) _Noreturn void assertion_failed(const char *message);

#endif
