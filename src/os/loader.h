/* The objects that the loader has mapped, and the C library's functions among them. Nothing here
 * allocates, but it may take the loader's lock: hold none of ours. */
#ifndef MEMMGR_LOADER_H
#define MEMMGR_LOADER_H

#include "os/symbols.h"

#include <limits.h>

/* Whether glibc is there as a shared library, with a malloc of its own behind ours. */
#if defined(__GLIBC__) && !defined(MEMMGR_STATIC)
#define SHARED_GLIBC 1
#else
#define SHARED_GLIBC 0
#endif

/* For the library's constructor, while there is one thread. A sanitizer in the program wraps
 * dl_iterate_phdr, and has not started yet. */
void loader_bypass_wrappers(bool is_bypassed);

/* Visits the objects in the order of loading, until the visitor returns true. */
bool loader_each(bool (*visit)(const struct object *object, void *context), void *context);
/* The object whose code holds an address. It must be one that the caller is running. */
bool loader_find(uintptr_t address, struct object *object);
/* The first definition of a name in an object that was loaded after this library, or 0. */
uintptr_t loader_next_symbol(const char *name);

/* The same for a function, which is looked for once. Do that at the start: a signal handler or a
 * forked child may find the loader's lock taken. */
#define FIND_NEXT(known, name)                                                 \
    (likely(load_relaxed(known))                                               \
         ? (void)0                                                             \
         : store_relaxed(known, (__typeof__(known))loader_next_symbol(#name)), \
     load_relaxed(known))

/* False if glibc is not among the objects. */
bool loader_find_glibc(struct object *glibc);

/* A function that has moved between glibc's libraries. Linking to it would tie memmgr to versions
 * on one side of the move. It is NULL in a program that, before glibc 2.34, has no threads. */
#if SHARED_GLIBC
#define LIBC_FUNCTION(name) ((__typeof__(&(name)))loader_next_symbol(#name))
#else
#define LIBC_FUNCTION(name) (&(name))
#endif

#endif
