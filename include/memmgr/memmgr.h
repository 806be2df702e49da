/* Questions about the process's heap. Link libmemmgr.so, or find these with dlsym under a preload.
 * Both are thread-safe. Both take the heap's locks, so neither is for a signal handler. */
#ifndef MEMMGR_MEMMGR_H
#define MEMMGR_MEMMGR_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* A block's bytes are its usable size. The figures are exact while no other thread is allocating.
 * Later releases add fields only at the end. */
typedef struct {
    /* These need counting switched on (MEMMGR_STATS), and are 0 without it. */
    uint64_t allocations;   /* blocks made, realloc(NULL, n) included */
    uint64_t frees;         /* blocks ended, realloc(p, 0) included */
    uint64_t reallocations; /* blocks resized, whether they moved or not */
    /* Exact while one thread allocates. Each further thread adds an error of at most 64 KiB. */
    uint64_t peak_live_bytes;

    /* These are always there. */
    uint64_t live_blocks;
    uint64_t live_bytes;
    uint64_t mapped_bytes;   /* address space taken from the system */
    uint64_t overhead_bytes; /* tags, unused parts of slabs, thread caches and tables */
    uint64_t free_blocks;    /* holes in the pools */
    uint64_t free_bytes;
    uint64_t largest_free_block;
    uint64_t reserve_bytes; /* the part of free_bytes that is whole pages, kept for reuse */
} memmgr_stats;

/* Is this exactly the start of a live block of memmgr's? Safe on any address. A free block
 * that another thread's malloc is just taking may count as live. */
bool memmgr_is_live(const void *pointer);

/* Fills the first `size_of_stats` bytes of `stats`: pass sizeof *stats. */
void memmgr_get_stats(memmgr_stats *stats, size_t size_of_stats);

#ifdef __cplusplus
}
#endif

#endif
