/* What the layers above may choose about the heap, and the keys that the heap chooses itself. */
#ifndef MEMMGR_SETTINGS_H
#define MEMMGR_SETTINGS_H

#include "os/basics.h"

#include <memmgr/region.h>

/* Zeroed settings are the defaults, so the heap works before any constructor has run. */
struct heap_settings {
    memmgr_fit fit;
    bool no_slabs; /* and so no caches, and one pool for all threads */
    size_t limit;  /* 0: none */
    /* Only these may change while there are other threads. */
    bool no_mappings;  /* where a pool can serve instead */
    size_t most_pools; /* for speed; 0: the default */
};

extern struct heap_settings heap_settings;

/* Random, and fixed before the first block is made. New blocks hold old marks, so the program can
 * learn the mark. It says nothing of the key, which is in no block: see block.h. */
extern uintptr_t free_cell_mark, checksum_key;

/* Counts bytes against the limit. False, with nothing counted, if they would pass it. */
bool limit_charge(size_t bytes);
void limit_refund(size_t bytes);
/* For a request that has failed: was the limit the cause? */
bool limit_has_refused(size_t request);

#endif
