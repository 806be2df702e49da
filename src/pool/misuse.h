#ifndef MEMMGR_MISUSE_H
#define MEMMGR_MISUSE_H

enum misuse { MISUSE_NONE, MISUSE_DOUBLE_FREE, MISUSE_INVALID_POINTER, MISUSE_OVERFLOW };

/* Prints one line and aborts. Hold no lock: the program's handler of SIGABRT may allocate. */
__attribute__((cold)) _Noreturn void misuse_abort(enum misuse kind, const char *call,
                                                  const void *pointer);

/* Notes which file standard error is. The line goes to no other file that has taken its number. */
void misuse_start(void);

#endif
