#include "pool/tagged.h"

#include "pages/budget.h"
#include "pages/density.h"
#include "pool/misuse.h"
#include "pool/span.h"
#include "pool/tables.h"

#include <string.h>

/* Clearing an idle page may be the first write to it. So where much is idle, a large calloc of a
 * size that is not known to be dense has the system clear its pages instead. */
#define CLEAN_FROM_SIZE (256 * KIB)
#define CLEAN_FROM_IDLE (8 * MIB)

_Static_assert(CLEAN_FROM_SIZE > MEDIUM_MAX, "such a block is never one of a row");

static mm_span span_of(const struct pool *pool, const void *payload)
{
    return (mm_span){to_units(pool_offset(pool, block_header(payload))),
                     to_units(BLOCK_HEADER + block_size(payload))};
}

static void write_header(void *payload, size_t size, enum block_state state)
{
    block_header(payload)->size = to_units(size);
    block_stamp(payload, size, state);
}

static enum block_state live_state(size_t size, size_t added, struct run zeros)
{
    return size > SURELY_DENSE && run_length(zeros) * PAGE_BYTES >= added / 2 ? BLOCK_NEW
                                                                              : BLOCK_LIVE;
}

/* How many blocks to cut in a row. New pages are taken ahead of need only for small ones. */
static size_t row_length(const struct pool *pool, mm_place place, size_t bytes, size_t wanted)
{
    size_t count = min_size(wanted, (mm_span_end(place.hole) - place.at) / to_units(bytes));
    while (count > 1 && bytes > SURELY_DENSE && !span_is_ready(pool, place, bytes, count))
        count /= 2;
    return count;
}

/* Divides a row that has been cut. Its blocks from number `first` on become spares. */
static void divide_row(struct pool *pool, mm_units at, size_t bytes, size_t first, size_t count,
                       struct batch *spares)
{
    size_t size = bytes - BLOCK_HEADER;
    pool->blocks += count;
    pool->block_bytes += count * size;
    if (count > 1)
        mm_core_divide(&pool->core, at, to_units(bytes), (uint32_t)count);
    for (size_t i = first; i < count; i++) {
        char *payload = (char *)pool_payload(pool, at) + i * bytes;
        write_header(payload, size, BLOCK_FREED);
        spares->slots[spares->count++] = slot_for(payload, size);
    }
}

static void take_more_spares(struct pool *pool, size_t bytes, size_t alignment,
                             struct batch *spares, size_t wanted)
{
    while (spares->count < wanted) {
        mm_place place = span_find(pool, bytes, alignment);
        if (!place.hole.size)
            return;
        size_t count = row_length(pool, place, bytes, wanted - spares->count);
        if (!span_is_ready(pool, place, bytes, count) || !limit_charge(count * bytes))
            return;
        span_cut(pool, place, bytes, count, bytes);
        divide_row(pool, place.at, bytes, 0, count, spares);
    }
}

static void clear(const struct pool *pool, char *payload, size_t size, struct run zeros)
{
    size_t start = pool_offset(pool, payload);
    size_t from = min_size(excess(zeros.from * PAGE_BYTES, start), size);
    size_t to = max_size(from, min_size(excess(zeros.to * PAGE_BYTES, start), size));
    memset(payload, 0, from);
    memset(payload + to, 0, size - to);
}

static bool wants_clean_pages(struct request request)
{
    return request.zero && request.size >= CLEAN_FROM_SIZE &&
           density_of(request.size) != DENSITY_DENSE && budget_idle_bytes() > CLEAN_FROM_IDLE &&
           !peek(page_settings.keep_bytes);
}

void *tagged_take(struct pool *pool, struct request request, struct batch *spares, size_t wanted)
{
    size_t bytes = tagged_bytes(max_size(request.size, 1), HEAP_ALIGNMENT);
    size_t size = bytes - BLOCK_HEADER;
    if (!limit_charge(bytes))
        return NULL;
    pool_lock(pool);
    mm_place place = span_find_or_grow(pool, bytes, request.alignment, wanted + 1);
    if (unlikely(!place.hole.size)) {
        pool_unlock(pool);
        limit_refund(bytes);
        return NULL;
    }
    size_t count = wanted ? row_length(pool, place, bytes, wanted + 1) : 1;
    if (count > 1 && !limit_charge((count - 1) * bytes))
        count = 1;
    /* Aligned blocks lie no closer than their alignment. */
    size_t spread = max_size(size, request.alignment);
    struct run zeros = unlikely(wants_clean_pages(request))
                           ? span_cut_clean(pool, place, bytes, spread)
                           : span_cut(pool, place, bytes, count, spread);
    void *payload = pool_payload(pool, place.at);
    divide_row(pool, place.at, bytes, 1, count, spares);
    write_header(payload, size, live_state(size, size, zeros));
    if (wanted)
        take_more_spares(pool, bytes, request.alignment, spares, wanted);
    pool_unlock(pool);
    if (request.zero)
        clear(pool, payload, request.size, zeros);
    return payload;
}

/* An overflow reaches the next block's tag before anything that the gate looks at. */
static bool is_sound(const struct pool *pool, mm_span span)
{
    return mm_core_sound_size(&pool->core, span.at) == span.size;
}

static _Noreturn void refuse(struct pool *pool, enum misuse kind, const char *call,
                             const void *payload)
{
    pool_unlock(pool);
    misuse_abort(kind, call, payload);
}

static void release_row(struct pool *pool, mm_span row, size_t count)
{
    if (count > 1)
        mm_core_join(&pool->core, row);
    span_release(pool, row);
    pool->blocks -= count;
    pool->block_bytes -= to_bytes(row.size) - count * BLOCK_HEADER;
    limit_refund(to_bytes(row.size));
}

/* Blocks that were made together are often freed together, and then cost the core one visit. */
void tagged_give(struct pool *pool, const heap_slot *slots, size_t count)
{
    mm_span row = {0, 0};
    size_t in_row = 0;
    pool_lock(pool);
    for (size_t i = 0; i < count; i++) {
        void *payload = slot_block(slots[i]);
        if (unlikely(block_state(payload) != BLOCK_FREED))
            refuse(pool,
                   block_state(payload) <= BLOCK_RELEASED ? MISUSE_DOUBLE_FREE : MISUSE_OVERFLOW,
                   "free", payload);
        mm_span span = span_of(pool, payload);
        bool must_wait = !span_can_be_released(pool, span);
        if (in_row && (must_wait || (span.at != mm_span_end(row) && mm_span_end(span) != row.at))) {
            release_row(pool, row, in_row);
            in_row = 0;
        }
        if (unlikely(must_wait))
            span_prepare_release(pool, span);
        if (unlikely(!is_sound(pool, span)))
            refuse(pool, MISUSE_OVERFLOW, "free", payload);
        block_stamp(payload, block_size(payload), BLOCK_RELEASED);
        row =
            in_row++ ? (mm_span){span.at < row.at ? span.at : row.at, row.size + span.size} : span;
    }
    release_row(pool, row, in_row);
    pool_unlock(pool);
}

static bool extend(struct pool *pool, void *payload, size_t size)
{
    mm_span block = span_of(pool, payload);
    mm_units end = mm_span_end(block);
    size_t added = size - block_size(payload);
    if (end == pool->core.tail && to_bytes(pool->core.length - end) < added)
        span_make_room(pool, added);
    mm_span addition = {end, to_units(added)};
    if (mm_core_hole_at(&pool->core, end).size >= addition.size &&
        !tables_are_ready(pool, FOR_CORE, addition))
        tables_prepare(pool, FOR_CORE, addition);
    mm_span hole = mm_core_hole_at(&pool->core, end);
    if (to_bytes(hole.size) < added || !limit_charge(added))
        return false;
    struct run zeros = span_cut(pool, (mm_place){hole, end}, added, 1, size);
    mm_core_join(&pool->core, (mm_span){block.at, block.size + to_units(added)});
    write_header(payload, size, live_state(size, added, zeros));
    return true;
}

static bool shorten(struct pool *pool, void *payload, size_t size)
{
    mm_span block = span_of(pool, payload);
    mm_units kept = to_units(BLOCK_HEADER + size);
    span_prepare_division(pool, (mm_span){block.at, kept});
    span_prepare_release(pool, block);
    mm_core_divide(&pool->core, block.at, kept, 2);
    span_release(pool, (mm_span){block.at + kept, block.size - kept});
    limit_refund(to_bytes(block.size - kept));
    write_header(payload, size, BLOCK_LIVE);
    return true;
}

bool tagged_resize(struct pool *pool, void *payload, size_t size)
{
    size_t old_size = block_size(payload);
    size = round_up(size, HEAP_ALIGNMENT);
    if (size == old_size)
        return true;
    pool_lock(pool);
    if (unlikely(!is_sound(pool, span_of(pool, payload))))
        refuse(pool, MISUSE_OVERFLOW, "realloc", payload);
    bool done = size > old_size ? extend(pool, payload, size) : shorten(pool, payload, size);
    if (done)
        pool->block_bytes += size - old_size;
    pool_unlock(pool);
    return done;
}
