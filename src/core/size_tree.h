/* Best fit needs the holes in order of size, which the index cannot give. So an indexed best-fit
 * core also links its holes into a treap: a search tree by (size, position) that is at the same
 * time a heap by a hash of the position, which keeps its expected depth logarithmic. */
#ifndef MEMMGR_SIZE_TREE_H
#define MEMMGR_SIZE_TREE_H

#include "core/range.h"

static inline bool size_tree_in_use(const mm_core *core)
{
    return mm_core_uses(core, MEMMGR_BEST_FIT) && core->index.levels;
}

static inline bool size_order_less(mm_span a, mm_span b)
{
    return a.size < b.size || (a.size == b.size && a.at < b.at);
}

/* Both read sizes from the tags, so the hole's own tag must be in place. */
void mm_size_tree_insert(mm_core *core, mm_span hole);
void mm_size_tree_remove(mm_core *core, mm_span hole);
/* The first hole that is not less than `bound`. */
mm_span mm_size_tree_first(const mm_core *core, mm_span bound);

#endif
