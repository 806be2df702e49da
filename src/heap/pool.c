#include "heap/pool.h"

#include "heap/bitmap.h"
#include "heap/density.h"
#include "heap/slab.h"

#include <string.h>

#define FIRST_CAPACITY (4 * MIB)
#define SMALLEST_GROWTH (256 * KIB)
/* A free end this long is unmapped, so that the program's own mappings can have the space. */
#define SHRINK_FROM (64 * MIB)
#define TRIM_INTERVAL (4 * MIB)

enum {
    UNIT_SHIFT = 4,
    CAPACITY_STEP = 4,
    /* The index's segments hold a few blocks each: 4 KiB behind slabs, 512 B without them. */
    SEGMENT_SHIFT = 12 - UNIT_SHIFT,
    PLAIN_SEGMENT_SHIFT = 9 - UNIT_SHIFT,
    ALIGNMENT_PATIENCE = 8,
};

static mm_units units(size_t bytes)
{
    return (mm_units)(bytes >> UNIT_SHIFT);
}

static struct extent extent_of(mm_span span)
{
    return (struct extent){(size_t)span.at << UNIT_SHIFT, (size_t)mm_span_end(span) << UNIT_SHIFT};
}

static mm_span span_of(const struct pool *pool, const void *payload, size_t payload_size)
{
    return (mm_span){units((size_t)((char *)block_header(payload) - pool->base)),
                     units(BLOCK_HEADER + payload_size)};
}

/* One mapping holds the slab table, then the page bitmaps, then the core's index. */
struct table_layout {
    size_t idle, huge, index, end;
};

static struct table_layout lay_out_tables(const struct pool *pool, size_t capacity)
{
    struct table_layout at;
    at.idle = round_up((capacity >> SLAB_SHIFT) * sizeof(slab_entry), CACHE_LINE);
    at.huge = at.idle + bitmap_bytes(capacity >> pool->pages.shift);
    at.index = round_up(at.huge + bitmap_bytes(capacity / HUGE_PAGE + 1), CACHE_LINE);
    at.end = round_up(at.index + mm_index_bytes(units(capacity), pool->core.index.segment_shift),
                      os_page_size());
    return at;
}

static void retire_tables(const struct pool *pool, char *tables, struct table_layout at)
{
    size_t kept = round_up(at.idle, os_page_size());
    if (!os_discard(tables, kept))
        for (size_t i = 0; i < pool->capacity >> SLAB_SHIFT; i++)
            __atomic_store((slab_entry *)tables + i, &(slab_entry){0}, __ATOMIC_RELAXED);
    if (kept < at.end)
        os_unmap(tables + kept, at.end - kept);
}

static bool enlarge_tables(struct pool *pool, size_t size)
{
    size_t capacity = max_size(pool->capacity, FIRST_CAPACITY);
    while (capacity < size)
        capacity *= CAPACITY_STEP;
    capacity = min_size(capacity, POOL_MAX);
    struct table_layout at = lay_out_tables(pool, capacity);
    char *tables = os_map(at.end);
    if (!tables)
        return false;

    char *old = (char *)pool->slab_table;
    mm_index_attach(&pool->core, tables + at.index, units(capacity),
                    pool->core.index.segment_shift);
    pool->pages.idle = (uint64_t *)(tables + at.idle);
    pool->pages.huge = (uint64_t *)(tables + at.huge);
    if (old) {
        struct table_layout was = lay_out_tables(pool, pool->capacity);
        memcpy(tables, old, was.idle);
        memcpy(tables + at.idle, old + was.idle, was.huge - was.idle);
        memcpy(tables + at.huge, old + was.huge, bitmap_bytes(pool->capacity / HUGE_PAGE + 1));
    }
    publish(pool->slab_table, (slab_entry *)tables);
    if (old)
        retire_tables(pool, old, lay_out_tables(pool, pool->capacity));
    pool->capacity = capacity;
    return true;
}

bool pool_init(struct pool *pool, void *base, size_t size)
{
    pool->core = (mm_core){
        .base = base,
        .unit_shift = UNIT_SHIFT,
        .tag_bytes = POOL_TAG_BYTES,
        .header_bytes = POOL_TAG_BYTES, /* the rest of a block_header is payload to the core */
        .fit = (uint8_t)heap_settings.fit,
        .index.segment_shift = heap_settings.no_slabs ? PLAIN_SEGMENT_SHIFT : SEGMENT_SHIFT,
    };
    pool->pages.shift = floor_log2(os_page_size());
    if (!enlarge_tables(pool, size))
        return false;
    mm_core_format(&pool->core, units(size));
    pool->base = base;
    pool->size = size;
    return true;
}

static size_t size_granule(void)
{
    return max_size(os_page_size(), SLAB_BYTES);
}

static enum map_result grow_to(struct pool *pool, size_t size)
{
    if (size > POOL_MAX)
        return MAP_ADDRESS_TAKEN;
    enum map_result result = os_map_at(pool->base + pool->size, size - pool->size);
    if (result != MAP_DONE)
        return result;
    if (size > pool->capacity && !enlarge_tables(pool, size)) {
        os_unmap(pool->base + pool->size, size - pool->size);
        return MAP_NO_MEMORY;
    }
    mm_core_set_length(&pool->core, units(size));
    publish(pool->size, size);
    return MAP_DONE;
}

/* Makes the hole at the end at least this large. */
static OUT_OF_LINE bool grow(struct pool *pool, size_t hole_bytes)
{
    if (pool->full)
        return false;
    size_t least =
        round_up(mm_core_bytes(&pool->core, pool->core.tail) + hole_bytes, size_granule());
    if (least <= pool->size)
        return true;
    size_t ample = round_up(least, pool->size < HUGE_PAGE ? SMALLEST_GROWTH : HUGE_PAGE);
    if (ample > least && grow_to(pool, ample) == MAP_DONE)
        return true;
    enum map_result result = grow_to(pool, least);
    poke(pool->full, result == MAP_ADDRESS_TAKEN);
    return result == MAP_DONE;
}

static void shrink_to(struct pool *pool, size_t size)
{
    size_t old_size = pool->size;
    if (size >= old_size)
        return;
    /* Once unmapped, the addresses may be someone else's at any moment. */
    publish(pool->size, size);
    if (!os_unmap(pool->base + size, old_size - size)) {
        publish(pool->size, old_size);
        return;
    }
    pages_forget(pool, (struct extent){size, old_size});
    mm_core_set_length(&pool->core, units(size));
}

void pool_shrink(struct pool *pool)
{
    size_t tail = mm_core_bytes(&pool->core, pool->core.tail);
    shrink_to(pool, round_up(tail + BLOCK_HEADER, size_granule()));
}

/* Keeps as much of the free end as the idle pages could cover, and drops the rest if it is much. */
static void shrink_if_roomy(struct pool *pool, size_t tail)
{
    size_t size = round_up(tail + BLOCK_HEADER + pool->pages.idle_bytes, HUGE_PAGE);
    if (size + SHRINK_FROM / 2 <= pool->size)
        shrink_to(pool, size);
}

/* Call before the core writes its tags, so that no page is touched ahead of the advice about it. */
static size_t claim_pages(struct pool *pool, mm_span hole, mm_span block, bool zero)
{
    struct extent extent = extent_of(block);
    size_t fresh_bytes = pages_take(pool, extent_of(hole), extent, zero);
    pool->used_bytes += extent.end - extent.start;
    pool->peak_used_bytes = max_size(pool->peak_used_bytes, pool->used_bytes);
    pool->high_water = max_size(pool->high_water, extent.end);
    return fresh_bytes;
}

static void yield_pages(struct pool *pool, mm_span hole, mm_span block)
{
    size_t bytes = mm_core_bytes(&pool->core, block.size);
    limit_refund(bytes);
    pool->used_bytes -= bytes;
    pages_give(pool, extent_of(hole), extent_of(block));
    if (hole.size >= units(SHRINK_FROM) && hole.at == pool->core.tail)
        shrink_if_roomy(pool, extent_of(hole).start);
    if (unlikely(pool->full) && pool->used_bytes < pool->size / 2)
        poke(pool->full, false);
}

/* The pool has just taken more memory from the system, so it is time to give back what it cannot
 * use. */
static OUT_OF_LINE void offset_growth(struct pool *pool)
{
    pages_keep_under_peak(pool);
    if (pool->peak_used_bytes >
        pool->peak_at_last_trim + max_size(TRIM_INTERVAL, pool->used_bytes / 16)) {
        pool->peak_at_last_trim = pool->peak_used_bytes;
        slabs_trim_forsaken(pool);
    }
}

static mm_place find(const struct pool *pool, mm_units size, size_t alignment, size_t aligned_byte)
{
    if (alignment <= HEAP_ALIGNMENT) {
        mm_span hole = mm_core_find(&pool->core, size);
        return (mm_place){hole, hole.at};
    }
    mm_units phase = units((uintptr_t)pool->base + aligned_byte);
    return mm_core_find_aligned(&pool->core, size,
                                (mm_alignment){units(alignment), phase, ALIGNMENT_PATIENCE});
}

/* Cuts a block in which the byte at `aligned_byte` has the request's alignment. */
static ALWAYS_INLINE void *take(struct pool *pool, struct request request, size_t aligned_byte)
{
    size_t payload_size = round_up(max_size(request.size, 1), HEAP_ALIGNMENT);
    size_t bytes = BLOCK_HEADER + payload_size;
    if (!limit_charge(bytes))
        return NULL;
    mm_place place = find(pool, units(bytes), request.alignment, aligned_byte);
    /* A block that ended the pool would leave the next hole's tag to be written on memory that is
     * too new to have been advised, and so spoil a huge page. */
    if (unlikely(!place.hole.size || place.at + units(bytes) == pool->core.length) &&
        grow(pool, bytes + request.alignment + BLOCK_HEADER))
        place = find(pool, units(bytes), request.alignment, aligned_byte);
    if (unlikely(!place.hole.size)) {
        limit_refund(bytes);
        return NULL;
    }
    size_t fresh_bytes =
        claim_pages(pool, place.hole, (mm_span){place.at, units(bytes)}, request.zero);
    mm_core_take(&pool->core, place, units(bytes));
    void *payload = pool_payload(pool, place.at);
    block_header(payload)->size = units(payload_size);
    if (fresh_bytes)
        offset_growth(pool);
    if (fresh_bytes > bytes / 2)
        density_watch(payload, payload_size);
    return payload;
}

static void give(struct pool *pool, void *payload)
{
    mm_span block = span_of(pool, payload, block_size(payload));
    yield_pages(pool, mm_core_release(&pool->core, block.at), block);
}

void *pool_allocate(struct pool *pool, struct request request)
{
    lock_acquire(&pool->lock);
    void *payload = take(pool, request, BLOCK_HEADER);
    if (payload) {
        block_stamp(payload, BLOCK_LIVE);
        pool->blocks++;
        pool->block_bytes += block_size(payload);
    }
    lock_release(&pool->lock);
    return payload;
}

void pool_free_locked(struct pool *pool, void *payload)
{
    density_unwatch(payload);
    pool->blocks--;
    pool->block_bytes -= block_size(payload);
    give(pool, payload);
}

void pool_free(struct pool *pool, void *payload)
{
    lock_acquire(&pool->lock);
    pool_free_locked(pool, payload);
    lock_release(&pool->lock);
}

void *pool_take_slab(struct pool *pool)
{
    void *payload = take(pool, (struct request){SLAB_BYTES - BLOCK_HEADER, SLAB_BYTES, false}, 0);
    if (!payload)
        return NULL;
    block_stamp(payload, BLOCK_SLAB);
    return block_header(payload);
}

void pool_give_slab(struct pool *pool, void *slab)
{
    give(pool, (char *)slab + BLOCK_HEADER);
}

static bool extend_block(struct pool *pool, mm_span block, mm_units size)
{
    mm_span added = {mm_span_end(block), size - block.size};
    size_t bytes = mm_core_bytes(&pool->core, added.size);
    if (added.at == pool->core.tail && !grow(pool, bytes + BLOCK_HEADER))
        return false;
    mm_span hole = mm_core_hole_at(&pool->core, added.at);
    if (hole.size < added.size || !limit_charge(bytes))
        return false;
    size_t fresh_bytes = claim_pages(pool, hole, added, false);
    mm_core_resize(&pool->core, block.at, size);
    if (fresh_bytes) {
        offset_growth(pool);
        density_watch(pool_payload(pool, block.at),
                      mm_core_bytes(&pool->core, size) - BLOCK_HEADER);
    }
    return true;
}

static bool cut_block(struct pool *pool, mm_span block, mm_units size)
{
    mm_span removed = {block.at + size, block.size - size};
    mm_core_resize(&pool->core, block.at, size);
    yield_pages(pool, mm_core_hole_at(&pool->core, removed.at), removed);
    return true;
}

bool pool_resize(struct pool *pool, void *payload, size_t size)
{
    size_t old_size = block_size(payload);
    size = round_up(size, HEAP_ALIGNMENT);
    if (size == old_size)
        return true;
    mm_span block = span_of(pool, payload, old_size);
    lock_acquire(&pool->lock);
    density_unwatch(payload);
    bool done = size > old_size ? extend_block(pool, block, units(BLOCK_HEADER + size))
                                : cut_block(pool, block, units(BLOCK_HEADER + size));
    if (done) {
        block_header(payload)->size = units(size);
        block_stamp(payload, BLOCK_LIVE);
        pool->block_bytes += size - old_size;
    }
    lock_release(&pool->lock);
    return done;
}
