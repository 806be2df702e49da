/* Stops the slow paths of all other threads, so that the heap can be seen whole or copied by a
 * fork. Their pushes and pops go on. It costs time in the number of threads. Hold no lock of the
 * heap's. */
#ifndef MEMMGR_FREEZE_H
#define MEMMGR_FREEZE_H

/* No block moves between a cache, a depot and a pool until the second call. */
void freeze_caches(void);
void thaw_caches(void);

/* The same, and no pool or mapping changes either. */
void freeze_heap(void);
void thaw_heap(void);

#endif
