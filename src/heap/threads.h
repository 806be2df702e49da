/* Gives each thread a cache, and takes it back when the thread ends. A cache is never unmapped: it
 * waits for the next thread, and so the list of all caches can be read without a lock. */
#ifndef MEMMGR_THREADS_H
#define MEMMGR_THREADS_H

#include "heap/cache.h"

struct thread {
    /* Each allocation counts this down, and takes the fast path only if that leaves it at 0 or
     * more. So the fast path has no other test for a new thread, for maintenance or for inspection.
     */
    long countdown;
    struct cache *cache; /* NULL for the thread's first calls, and after its key destructor */
    /* For freeing: the thread's own, or else an empty one that sends every call to the slow path. A
     * profile needs to see every malloc, but no free of a cell. */
    struct cache *for_cells, *for_blocks;
    /* While calls are only counted, these open a second fast path that counts them. */
    struct cache *for_counting;
    long counted_from;
    long maintenance_below; /* where the countdown ends: at 0, or lower if the fast path is shut */
    unsigned calls;         /* before it had a cache */
    bool is_ending;
};

extern THREAD_LOCAL struct thread this_thread;

enum fast_path { FAST_PATH_SHUT, FAST_PATH_TO_FREE_CELLS, FAST_PATH_COUNTED, FAST_PATH_OPEN };

/* Gives this thread a cache and a home. NULL if it has only just begun, if it is ending, or if
 * memory has run out. */
struct cache *threads_attach(void);

static inline struct cache *thread_cache(void)
{
    return likely(this_thread.cache) ? this_thread.cache : threads_attach();
}

/* Starts this thread's countdown again. */
void threads_count_down(long calls);
/* Asks to be told of threads that end. Call it once, from outside malloc. */
void threads_start(void);
/* Until this is called, every malloc and free takes the slow path, where it can be inspected. Other
 * threads follow as their countdowns end. */
void threads_open_fast_path(enum fast_path how_far);
/* How many have a cache. */
size_t threads_count(void);
/* The newest of all caches, in use or not; follow `next`. */
struct cache *threads_first_cache(void);
uintptr_t threads_first_cache_address(void);
/* Makes an emptied cache a spare, if a fork has left its thread behind. */
void threads_reclaim_orphan(struct cache *cache);

extern struct lock threads_lock;
void threads_after_fork_in_child(void);

#endif
