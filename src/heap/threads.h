/* Gives each thread a cache, and takes it back when the thread ends. A cache is never unmapped: it
 * waits for the next thread, and so the list of all caches can be read without a lock. */
#ifndef MEMMGR_THREADS_H
#define MEMMGR_THREADS_H

#include "heap/cache.h"

/* NULL before the thread's first call, and after its key destructor has run. */
extern THREAD_LOCAL struct cache *own_cache;

/* The cache that the fast path uses: the thread's own, or else an empty one that sends every call
 * to the slow path. So the fast path tests neither for a new thread nor for inspection. */
extern THREAD_LOCAL struct cache *fast_cache;
/* The same, for freeing a cell. A profile needs to see every malloc, but few frees. */
extern THREAD_LOCAL struct cache *fast_cache_for_cells;

enum fast_path { FAST_PATH_SHUT, FAST_PATH_TO_FREE_CELLS, FAST_PATH_OPEN };

/* Gives this thread a cache and a home. NULL if it is ending, or if memory has run out. */
struct cache *threads_attach(void);

static inline struct cache *thread_cache(void)
{
    return likely(own_cache) ? own_cache : threads_attach();
}

/* Asks to be told of threads that end. Call it once, from outside malloc. */
void threads_start(void);
/* Until this is called, every malloc and free takes the slow path, where it can be inspected. */
void threads_open_fast_path(enum fast_path how_far);
/* Takes back the caches of threads that ended unnoticed, or were left behind by a fork. */
void threads_collect(void);
/* The newest of all caches, in use or not; follow `next`. */
const struct cache *threads_first_cache(void);

extern struct lock threads_lock;
void threads_after_fork_in_child(void);

#endif
