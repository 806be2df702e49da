#include "pool/tables.h"

#include "core/index.h"

#include <string.h>

#define FIRST_CAPACITY (4 * MIB)
/* The capacity doubles, but by no more than this: under mlockall, mapping is what takes time. */
#define MOST_CAPACITY_STEP (256 * MIB)
/* What the room is laid out for: a power of two, so that large index levels start on pages. */
#define ROOM_CAPACITY (16 * GIB)

enum {
    /* The index's segments hold a few blocks each: 4 KiB behind slabs, 512 B without them. */
    SEGMENT_SHIFT = 12 - UNIT_SHIFT,
    PLAIN_SEGMENT_SHIFT = 9 - UNIT_SHIFT,
    MOST_INDEX_LEVELS = 7,
};

_Static_assert(SPACE_MAX < ROOM_CAPACITY, "the tables in the room must not meet");

/* Each level of the index counts as a table, and so do its first blocks. */
enum { PAGE_CLASSES, STRETCHES, EDGES, SLABS, INDEX, MOST_TABLES = INDEX + MOST_INDEX_LEVELS + 1 };

struct table {
    size_t start;
    size_t entry_bytes, covers; /* an entry's own size, and that of its part of the pool */
};

struct layout {
    struct table tables[MOST_TABLES];
    size_t count, bytes;
};

static size_t bytes_for(struct table table, size_t size)
{
    return round_up(size, table.covers) / table.covers * table.entry_bytes;
}

/* Where the table's pages end for a pool of this size. One that starts inside a page shares it with
 * the table before, which answers for it. */
static size_t end_of(struct table table, size_t size)
{
    return round_up(table.start + bytes_for(table, size), os_page_size());
}

static struct layout lay_out(size_t capacity, unsigned segment_shift)
{
    struct layout layout = {.tables = {[PAGE_CLASSES] = {0, 1, PAGE_BYTES},
                                       [STRETCHES] = {0, sizeof(struct stretch), HUGE_PAGE},
                                       [EDGES] = {0, sizeof(mm_edge), SLAB_BYTES},
                                       [SLABS] = {0, sizeof(struct slab), SLAB_BYTES}}};
    size_t at = 0;
    for (; layout.count < INDEX; layout.count++) {
        layout.tables[layout.count].start = at;
        at = end_of(layout.tables[layout.count], capacity);
    }
    size_t segment = to_bytes(1U << segment_shift);
    for (unsigned level = 0, entries;
         (entries = mm_index_level_entries(to_units(capacity), segment_shift, level)); level++) {
        layout.tables[layout.count++] =
            (struct table){at, sizeof(mm_index_size), segment << INDEX_FANOUT_SHIFT * level};
        at += entries * sizeof(mm_index_size);
    }
    layout.tables[layout.count] = (struct table){at, sizeof(mm_index_place), segment};
    layout.bytes = end_of(layout.tables[layout.count++], capacity);
    return layout;
}

static size_t capacity_for(size_t size)
{
    size_t capacity = FIRST_CAPACITY;
    while (capacity < size && capacity < MOST_CAPACITY_STEP)
        capacity *= 2;
    return round_up(size, capacity);
}

static void point_at(struct pool *pool, char *memory, const struct layout *layout)
{
    pool->space.stretches = (struct stretch *)(memory + layout->tables[STRETCHES].start);
    pool->core.edges = (mm_edge *)(memory + layout->tables[EDGES].start);
    pool->slabs = (struct slab *)(memory + layout->tables[SLABS].start);
    publish(pool->page_classes, (uint8_t *)memory + layout->tables[PAGE_CLASSES].start);
}

static void populate(char *memory, size_t from, size_t to)
{
    if (from < to)
        os_populate(memory + from, to - from);
}

static void populate_front(char *memory, struct table table, size_t size)
{
    populate(memory, end_of(table, 0), end_of(table, size));
}

struct pool *tables_create(size_t size, char *room)
{
    unsigned segment_shift = heap_settings.no_slabs ? PLAIN_SEGMENT_SHIFT : SEGMENT_SHIFT;
    size_t capacity = capacity_for(size);
    struct layout layout = lay_out(capacity, segment_shift);
    size_t record_bytes = round_up(sizeof(struct pool), os_page_size());
    struct pool *pool = os_map(record_bytes + layout.bytes);
    if (!pool)
        return NULL;
    char *memory = (char *)pool + record_bytes;
    populate_front(memory, layout.tables[STRETCHES], size);
    pool->capacity = capacity;
    pool->table_room = room;
    point_at(pool, memory, &layout);
    mm_index_attach(&pool->core, memory + layout.tables[INDEX].start, to_units(capacity),
                    segment_shift);
    return pool;
}

/* All or nothing. */
static enum map_result map_entries(char *room, const struct layout *layout, size_t from, size_t to)
{
    for (size_t i = 0; i < layout->count; i++) {
        size_t start = end_of(layout->tables[i], from);
        size_t bytes = end_of(layout->tables[i], to) - start;
        enum map_result result = bytes ? os_map_at(room + start, bytes) : MAP_DONE;
        if (result == MAP_DONE)
            continue;
        while (i--) {
            start = end_of(layout->tables[i], from);
            bytes = end_of(layout->tables[i], to) - start;
            if (bytes)
                os_unmap(room + start, bytes);
        }
        return result;
    }
    return MAP_DONE;
}

/* The old tables stay mapped: a thread may still look up a class there, or be preparing a part. */
static void move_to_room(struct pool *pool, const struct layout *layout)
{
    struct layout first = lay_out(FIRST_CAPACITY, pool->core.index.segment_shift);
    char *old = (char *)pool->page_classes;
    char *room = pool->table_room;
    size_t size = round_up(pool->space.size, to_bytes(PART_UNITS));
    for (size_t i = 0; i < first.count; i++)
        populate_front(old, first.tables[i], size);
    for (size_t i = 0; i < layout->count; i++)
        populate_front(room, layout->tables[i], size + 1);
    os_populate(pool, sizeof *pool);

    pool_lock(pool);
    for (size_t i = 0; i < INDEX; i++)
        memcpy(room + layout->tables[i].start, old + first.tables[i].start,
               bytes_for(first.tables[i], size));
    mm_index_move(&pool->core, room + layout->tables[INDEX].start, to_units(ROOM_CAPACITY));
    point_at(pool, room, layout);
    for (size_t page = 0; page < FIRST_CAPACITY / PAGE_BYTES; page++)
        publish(((uint8_t *)old)[page], PAGE_CLASS_STALE);
    pool_unlock(pool);
    os_discard(old + first.tables[STRETCHES].start, first.bytes - first.tables[STRETCHES].start);
}

static bool has_moved(const struct pool *pool)
{
    return (char *)pool->page_classes == pool->table_room;
}

static struct layout layout_of(const struct pool *pool)
{
    return lay_out(has_moved(pool) ? ROOM_CAPACITY : pool->capacity,
                   pool->core.index.segment_shift);
}

static enum map_result enlarge(struct pool *pool, size_t capacity)
{
    if (!pool->table_room)
        return MAP_ADDRESS_TAKEN;
    struct layout layout = lay_out(ROOM_CAPACITY, pool->core.index.segment_shift);
    enum map_result result =
        map_entries(pool->table_room, &layout, has_moved(pool) ? pool->capacity : 0, capacity);
    if (result != MAP_DONE)
        return result;
    if (!has_moved(pool))
        move_to_room(pool, &layout);
    poke(pool->capacity, capacity);
    return MAP_DONE;
}

enum map_result tables_extend(struct pool *pool, size_t size)
{
    enum map_result result = size > pool->capacity ? enlarge(pool, capacity_for(size)) : MAP_DONE;
    /* A block writes the entries of all its stretches, so these cannot wait for its ends. */
    struct table stretches = {0, sizeof(struct stretch), HUGE_PAGE};
    if (result == MAP_DONE)
        populate((char *)pool->space.stretches, end_of(stretches, pool->space.size),
                 end_of(stretches, size));
    return result;
}

/* A part includes the entries at its very end, where a cover may stop. */
static void prepare_part(struct pool *pool, enum table_use use, size_t part)
{
    if (part_is_prepared(pool, use, part))
        return;
    struct layout layout = layout_of(pool);
    char *memory = (char *)pool->page_classes;
    bool follows_prepared = part && part_is_prepared(pool, use, part - 1);
    size_t from = part * to_bytes(PART_UNITS);
    size_t to = min_size(from + to_bytes(PART_UNITS) + 1, peek(pool->capacity));
    pool_unlock(pool);
    for (size_t i = 0; i < layout.count; i++) {
        struct table table = layout.tables[i];
        size_t first = table.start + from / table.covers * table.entry_bytes;
        if (i != STRETCHES && (i == SLABS || i == PAGE_CLASSES) == (use == FOR_SLABS))
            populate(memory, follows_prepared ? end_of(table, from) : first, end_of(table, to));
    }
    pool_lock(pool);
    bitmap_put(pool->prepared, part * TABLE_USES + use, true);
}

OUT_OF_LINE void tables_prepare(struct pool *pool, enum table_use use, mm_span span)
{
    prepare_part(pool, use, span.at / PART_UNITS);
    prepare_part(pool, use, (mm_span_end(span) - 1) / PART_UNITS);
}
