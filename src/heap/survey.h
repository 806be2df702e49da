/* Looking at the whole heap: totals, a walk, and a check. Each takes the locks that it needs. */
#ifndef MEMMGR_SURVEY_H
#define MEMMGR_SURVEY_H

#include "pool/mappings.h"
#include "pool/pool.h"

#include <memmgr/memmgr.h>

struct survey {
    memmgr_stats stats; /* the fields that need no counting */
    size_t pool_bytes, peak_pool_bytes;
    struct mapping_totals mappings;
};

/* Costs time in the number of pools and threads, not of blocks. */
struct survey survey_totals(void);

/* The same for the live cells of one class. */
size_t survey_live_cells(unsigned size_class);

enum piece_kind {
    PIECE_LIVE,   /* a tagged block or a mapping */
    PIECE_CACHED, /* a tagged block that is freed and waits in a thread's cache */
    PIECE_SLAB,
    PIECE_HOLE,     /* free, and probably resident */
    PIECE_RETURNED, /* free pages that take no memory */
    PIECE_KINDS,
};

struct piece {
    enum piece_kind kind;
    size_t size;
    size_t used; /* of a slab: the bytes of the cells that it has given out */
};

typedef void piece_visitor(struct piece piece, void *context);

/* Visits each pool from its lowest address up, then the mappings. The visitor must not allocate. */
void survey_walk(piece_visitor *visit, void *context);

/* Checks the core's invariants, every header and slab, and the pools' counts. Linear time. */
bool survey_validate(void);
/* The same for one pool, whose lock the caller holds. */
bool survey_pool_is_sound(const struct pool *pool);

#endif
