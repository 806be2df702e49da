/* The one gate for pointers that come from the program. */
#ifndef MEMMGR_VET_H
#define MEMMGR_VET_H

#include "heap/pool.h"

enum block_kind {
    KIND_FOREIGN, /* nothing of ours is at this address */
    KIND_CELL,
    KIND_TAGGED,
    KIND_MAPPING,
};

struct vetted {
    enum block_kind kind;
    unsigned size_class; /* of a cell */
    struct pool *pool;   /* of a cell or a tagged block */
    size_t size;         /* usable */
};

/* Says what a live block is. For any other address of ours, names the misuse and aborts. Takes no
 * lock for a live cell or tagged block. */
struct vetted vet(const void *pointer, const char *call);

/* Exact, and safe on any address. */
bool vet_is_live(const void *pointer);

/* For a foreign pointer: was it ours before its memory was unmapped? */
bool vet_was_ours(const void *pointer);

#endif
