#ifndef MEMMGR_MISUSE_H
#define MEMMGR_MISUSE_H

#include <stdbool.h>

enum misuse { MISUSE_NONE, MISUSE_DOUBLE_FREE, MISUSE_INVALID_POINTER, MISUSE_OVERFLOW };

/* Prints one line, calls `misuse_follow_up` if it is set, and aborts. Hold no lock: the program's
 * handler of SIGABRT may allocate. */
__attribute__((cold)) _Noreturn void misuse_abort(enum misuse kind, const char *call,
                                                  const void *pointer);

extern void (*misuse_follow_up)(void);

/* Notes which file standard error is. The line goes to no other file that has taken its number. */
void misuse_start(void);
bool misuse_may_use_stderr(void);

#endif
