/* A pool's range and tables: making them, and changing their size. */
#include "pool/pool.h"

#include "core/index.h"

#include <string.h>

#define FIRST_CAPACITY (4 * MIB)
#define SMALLEST_GROWTH (256 * KIB)
#define MOST_SPARE_GROWTH (32 * MIB)
#define SHRINK_FROM (32 * MIB)

enum {
    CAPACITY_STEP = 2,
    SPARE_GROWTH_SHARE = 16,
    /* The index's segments hold a few blocks each: 4 KiB behind slabs, 512 B without them. */
    SEGMENT_SHIFT = 12 - UNIT_SHIFT,
    PLAIN_SEGMENT_SHIFT = 9 - UNIT_SHIFT,
};

/* The first three grow by moving their pages, and the others by copying. */
enum table { STRETCHES, EDGES, SLABS, INDEX, PAGE_CLASSES, TABLES };

static size_t table_bytes(enum table table, size_t capacity, unsigned segment_shift)
{
    const size_t bytes[TABLES] = {
        [STRETCHES] = (capacity / HUGE_PAGE + 1) * sizeof(struct stretch),
        [EDGES] = (capacity / SLAB_BYTES + 1) * sizeof(mm_edge),
        [SLABS] = capacity / SLAB_BYTES * sizeof(struct slab),
        [INDEX] = mm_index_bytes(to_units(capacity), segment_shift),
        [PAGE_CLASSES] = capacity / PAGE_BYTES,
    };
    return round_up(bytes[table], os_page_size());
}

static size_t capacity_for(size_t size)
{
    size_t capacity = FIRST_CAPACITY;
    while (capacity < size)
        capacity *= CAPACITY_STEP;
    return min_size(capacity, SPACE_MAX);
}

struct pool *pool_create(void *base, size_t size)
{
    unsigned segment_shift = heap_settings.no_slabs ? PLAIN_SEGMENT_SHIFT : SEGMENT_SHIFT;
    size_t capacity = capacity_for(size);
    size_t starts[TABLES + 1] = {round_up(sizeof(struct pool), os_page_size())};
    for (enum table table = 0; table < TABLES; table++)
        starts[table + 1] = starts[table] + table_bytes(table, capacity, segment_shift);
    char *memory = os_map(starts[TABLES]);
    if (!memory)
        return NULL;
    struct pool *pool = (struct pool *)memory;
    pool->capacity = capacity;
    for (enum table table = 0; table < INDEX; table++)
        pool->table_bytes[table] = table_bytes(table, capacity, segment_shift);
    pool->page_classes = (uint8_t *)memory + starts[PAGE_CLASSES];
    pool->slabs = (struct slab *)(memory + starts[SLABS]);
    pool->space.base = base;
    pool->space.size = size;
    pool->space.stretches = (struct stretch *)(memory + starts[STRETCHES]);
    pool->core = (mm_core){
        .base = base,
        .edges = (mm_edge *)(memory + starts[EDGES]),
        .unit_shift = UNIT_SHIFT,
        .tag_bytes = sizeof(uint32_t),
        .header_bytes = sizeof(uint32_t), /* the rest of a block_header is payload to the core */
        .fit = (uint8_t)heap_settings.fit,
    };
    mm_index_attach(&pool->core, memory + starts[INDEX], to_units(capacity), segment_shift);
    mm_core_format(&pool->core, to_units(size));
    return pool;
}

/* Returns where the table is afterwards, whether or not it has grown. */
static void *stretch_table(struct pool *pool, enum table table, void *memory, size_t capacity,
                           bool *failed)
{
    size_t bytes = table_bytes(table, capacity, pool->core.index.segment_shift);
    if (bytes <= pool->table_bytes[table])
        return memory;
    void *moved = os_remap(memory, pool->table_bytes[table], bytes);
    *failed |= !moved;
    if (moved)
        pool->table_bytes[table] = bytes;
    return moved ? moved : memory;
}

/* The old table of classes stays mapped, since a thread may still look there. */
static void move_page_classes(struct pool *pool, uint8_t *table)
{
    uint8_t *old = pool->page_classes;
    memcpy(table, old, pool->space.size / PAGE_BYTES);
    publish(pool->page_classes, table);
    for (size_t page = 0; page < pool->capacity / PAGE_BYTES; page++)
        publish(old[page], PAGE_CLASS_STALE);
}

static bool enlarge_tables(struct pool *pool, size_t capacity)
{
    size_t index_bytes = table_bytes(INDEX, capacity, pool->core.index.segment_shift);
    size_t new_bytes =
        index_bytes + table_bytes(PAGE_CLASSES, capacity, pool->core.index.segment_shift);
    char *memory = os_map(new_bytes);
    if (!memory)
        return false;
    void *old_index = pool->core.index.largest;
    bool failed = false;
    pool_lock(pool);
    pool->space.stretches =
        stretch_table(pool, STRETCHES, pool->space.stretches, capacity, &failed);
    pool->core.edges = stretch_table(pool, EDGES, pool->core.edges, capacity, &failed);
    pool->slabs = stretch_table(pool, SLABS, pool->slabs, capacity, &failed);
    if (!failed) {
        mm_index_move(&pool->core, memory, to_units(capacity));
        move_page_classes(pool, (uint8_t *)memory + index_bytes);
    }
    pool_unlock(pool);
    if (failed) {
        os_unmap(memory, new_bytes);
        return false;
    }
    os_unmap(old_index, table_bytes(INDEX, pool->capacity, pool->core.index.segment_shift));
    pool->capacity = capacity;
    return true;
}

static void prepare_entries(void *table, size_t entry_bytes, size_t bytes_each, size_t from,
                            size_t to)
{
    size_t first = round_up(from / bytes_each * entry_bytes, PAGE_BYTES);
    size_t end = to / bytes_each * entry_bytes;
    if (first < end)
        os_populate((char *)table + first, end - first);
}

/* Faults in the entries for new addresses now, so that it does not happen under the lock. */
static void prepare_tables(struct pool *pool, size_t from, size_t to, bool for_slabs)
{
    size_t segment = to_bytes(1U << pool->core.index.segment_shift);
    from = max_size(from, excess(to, MOST_SPARE_GROWTH));
    prepare_entries(pool->space.stretches, sizeof(struct stretch), HUGE_PAGE, from, to);
    prepare_entries(pool->core.edges, sizeof(mm_edge), SLAB_BYTES, from, to);
    prepare_entries(pool->core.index.largest, sizeof(int32_t), segment, from, to);
    prepare_entries(pool->core.index.first, sizeof(uint16_t), segment, from, to);
    if (for_slabs) {
        prepare_entries(pool->slabs, sizeof(struct slab), SLAB_BYTES, from, to);
        prepare_entries(pool->page_classes, 1, PAGE_BYTES, from, to);
    }
}

static char *end_of_mapping(const struct pool *pool, size_t size)
{
    return pool->space.base + size + os_page_size();
}

static enum map_result grow_to(struct pool *pool, size_t size, bool for_slabs)
{
    size_t old_size = pool->space.size;
    if (size > SPACE_MAX)
        return MAP_ADDRESS_TAKEN;
    enum map_result result = os_map_at(end_of_mapping(pool, old_size), size - old_size);
    if (result != MAP_DONE)
        return result;
    if (size > pool->capacity && !enlarge_tables(pool, capacity_for(size))) {
        os_unmap(end_of_mapping(pool, old_size), size - old_size);
        return MAP_NO_MEMORY;
    }
    prepare_tables(pool, old_size, size, for_slabs);
    pool_lock(pool);
    mm_core_set_length(&pool->core, to_units(size));
    publish(pool->space.size, size);
    pool_unlock(pool);
    return MAP_DONE;
}

static size_t size_granule(void)
{
    return max_size(os_page_size(), SLAB_BYTES);
}

bool pool_grow(struct pool *pool, size_t hole_bytes, bool for_slabs)
{
    lock_acquire(&pool->growth_lock);
    pool_lock(pool);
    size_t least = round_up(to_bytes(pool->core.tail) + hole_bytes, size_granule());
    pool_unlock(pool);
    size_t size = pool->space.size;
    size_t ample =
        round_up(max_size(least, size + min_size(size / SPARE_GROWTH_SHARE, MOST_SPARE_GROWTH)),
                 size < HUGE_PAGE ? SMALLEST_GROWTH : HUGE_PAGE);
    enum map_result result = least <= size ? MAP_DONE : grow_to(pool, ample, for_slabs);
    if (result != MAP_DONE && least < ample)
        result = grow_to(pool, least, for_slabs);
    if (pool->is_hemmed_in != (result == MAP_ADDRESS_TAKEN))
        poke(pool->is_hemmed_in, result == MAP_ADDRESS_TAKEN);
    lock_release(&pool->growth_lock);
    return result == MAP_DONE;
}

static size_t size_to_keep(const struct pool *pool, enum shrinking how)
{
    const struct space *space = &pool->space;
    size_t least = round_up(to_bytes(pool->core.tail) + BLOCK_HEADER, size_granule());
    if (least + (how == SHRINK_ALL ? 1 : SHRINK_FROM) > space->size)
        return space->size;
    if (how != SHRINK_FRESH_END)
        return space->stretches[least / HUGE_PAGE].huge ? round_up(least, HUGE_PAGE) : least;
    size_t end = stretch_count(space);
    while ((end - 1) * HUGE_PAGE >= least && !space->stretches[end - 1].held_count)
        end--;
    return end * HUGE_PAGE + SHRINK_FROM <= space->size ? end * HUGE_PAGE : space->size;
}

void pool_shrink(struct pool *pool, enum shrinking how)
{
    if (how == SHRINK_ALL)
        lock_acquire(&pool->growth_lock);
    else if (peek(pool->space.size) <= SHRINK_FROM || !lock_try(&pool->growth_lock))
        return;
    pool_lock(pool);
    if (how == SHRINK_ALL)
        space_await(&pool->space, space_run(&pool->space));
    size_t old_size = pool->space.size;
    size_t size = pool->space.fences ? old_size : size_to_keep(pool, how);
    if (size < old_size) {
        mm_core_set_length(&pool->core, to_units(size));
        space_cut_short(&pool->space, size);
    }
    pool_unlock(pool);
    if (size < old_size) {
        os_unmap(end_of_mapping(pool, size), old_size - size);
        char *margin = pool->space.base + size; /* which will count as fresh if the pool grows */
        if (!os_discard(margin, os_page_size()) || !os_discards_are_real())
            memset(margin, 0, os_page_size());
    }
    lock_release(&pool->growth_lock);
}
