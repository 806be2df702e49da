/* Points entries of glibc's dynamic symbol table at functions of ours. A lookup that would have
 * found glibc's function, such as one by dlsym, then finds ours. Only for SHARED_GLIBC. */
#ifndef MEMMGR_GLIBC_SYMBOLS_H
#define MEMMGR_GLIBC_SYMBOLS_H

#include "os/lock.h"

struct redirection {
    const char *name;
    uintptr_t address;
};

/* Changes every version of each name, in the order given. False if the system forbids it. */
bool glibc_symbols_redirect(const struct redirection *redirections, size_t count);

/* Held while the table is writable. */
extern struct lock glibc_symbols_lock;

#endif
