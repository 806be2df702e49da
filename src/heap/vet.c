#include "heap/vet.h"

#include "heap/mappings.h"
#include "heap/misuse.h"
#include "heap/pools.h"
#include "heap/threads.h"

enum verdict { LIVE, FREE, INVALID, DAMAGED };

static bool is_cached(unsigned size_class, const void *cell)
{
    for (const struct cache *cache = threads_first_cache(); cache; cache = cache->next)
        if (cache_holds_cell(cache, size_class, cell))
            return true;
    return false;
}

static enum verdict judge_cell(const void *pointer, bool trust_mark)
{
    enum cell_state state = slab_cell_state(pointer);
    if (state != CELL_GIVEN_OUT)
        return state == CELL_IN_SLAB ? FREE : INVALID;
    if (trust_mark && *(const cell_mark *)pointer != heap_secret)
        return LIVE;
    return is_cached(slab_of(pointer)->size_class, pointer) ? FREE : LIVE;
}

static enum verdict judge_tagged(const struct pool *pool, const void *pointer, bool explain)
{
    const mm_core *core = &pool->core;
    mm_units at = mm_core_position(core, (const char *)block_header(pointer) + POOL_TAG_BYTES);
    if (mm_core_is_live(core, at)) {
        if (block_is(pointer, BLOCK_LIVE))
            return LIVE;
        return block_is(pointer, BLOCK_FREED) ? FREE : DAMAGED;
    }
    /* Merging leaves no trace of where blocks began, so one may have begun anywhere in a hole. */
    bool in_hole = explain && at != MM_NOWHERE && mm_core_bytes(core, at) < pool->high_water &&
                   mm_core_hole_at(core, mm_core_block_around(core, at).at).size;
    return in_hole || (explain && at != MM_NOWHERE && block_is(pointer, BLOCK_FREED)) ? FREE
                                                                                      : INVALID;
}

/* Asks the slab's bitmap, the caches and the core. `for_free` is for a pointer that the program
 * claims to own: its memory may be read, and FREE is worth telling from INVALID. */
static OUT_OF_LINE enum verdict judge(struct pool *pool, const void *pointer, bool for_free,
                                      unsigned *size_class)
{
    lock_acquire(&pool->lock);
    enum verdict verdict = FREE;
    if (pool_contains(pool, pointer)) {
        *size_class = pool_slab_entry(pool, pointer).size_class;
        verdict =
            *size_class ? judge_cell(pointer, for_free) : judge_tagged(pool, pointer, for_free);
    }
    lock_release(&pool->lock);
    return verdict;
}

static bool looks_live(const struct pool *pool, slab_entry entry, const void *pointer)
{
    if (entry.size_class)
        return own_cache && is_unmarked_cell(own_cache, entry, pointer);
    return (uintptr_t)pointer % HEAP_ALIGNMENT == 0 && pointer != pool->base &&
           block_is(pointer, BLOCK_LIVE);
}

static OUT_OF_LINE struct vetted vet_outside_pools(const void *pointer, const char *call)
{
    struct mapping mapping = mapping_around(pointer);
    if (mapping.size && mapping.start != pointer)
        misuse_abort(MISUSE_INVALID_POINTER, call, pointer);
    return (struct vetted){.kind = mapping.size ? KIND_MAPPING : KIND_FOREIGN,
                           .size = mapping.size};
}

struct vetted vet(const void *pointer, const char *call)
{
    struct pool *pool = pools_find(pointer);
    if (unlikely(!pool))
        return vet_outside_pools(pointer, call);
    slab_entry entry = pool_slab_entry(pool, pointer);
    unsigned size_class = entry.size_class;
    if (unlikely(!looks_live(pool, entry, pointer))) {
        static const enum misuse kinds[] = {[FREE] = MISUSE_DOUBLE_FREE,
                                            [INVALID] = MISUSE_INVALID_POINTER,
                                            [DAMAGED] = MISUSE_OVERFLOW};
        enum verdict verdict = judge(pool, pointer, true, &size_class);
        if (verdict != LIVE)
            misuse_abort(kinds[verdict], call, pointer);
    }
    if (size_class)
        return (struct vetted){KIND_CELL, size_class, pool, small_size(size_class)};
    return (struct vetted){KIND_TAGGED, 0, pool, block_size(pointer)};
}

bool vet_is_live(const void *pointer)
{
    struct pool *pool = pools_find(pointer);
    if (!pool)
        return pointer && mapping_around(pointer).start == pointer;
    unsigned size_class;
    enum verdict verdict = judge(pool, pointer, false, &size_class);
    return verdict == LIVE || verdict == DAMAGED;
}

bool vet_was_ours(const void *pointer)
{
    return mapping_was_freed(pointer) || pools_once_held(pointer);
}
