#include "heap/beacon.h"

#include "heap/depot.h"
#include "heap/threads.h"
#include "pool/mappings.h"

#define FROM_SPACE(field) \
    ((int64_t)offsetof(struct pool, field) - (int64_t)offsetof(struct pool, space))

/* Not zero, so that it lies in the data that is mapped from the file, where the command looks. */
struct beacon beacon = {.version = BEACON_VERSION};
static void (*server)(void);

void beacon_start(void (*serve)(void))
{
    struct beacon_map *map = &beacon.map;
    *map = (struct beacon_map){.mapped_bytes_at = os_mapped_bytes_address(),
                               .mapping_bytes_at = mapping_bytes_address(),
                               .space_count_at = space_count_address(),
                               .spaces_at = spaces_address(),
                               .block_bytes = FROM_SPACE(block_bytes),
                               .cell_bytes = FROM_SPACE(cell_bytes),
                               .active_pages = FROM_SPACE(space.active),
                               .dirty_pages = FROM_SPACE(space.dirty),
                               .page_bytes = PAGE_BYTES,
                               .classes = CLASSES,
                               .first_medium_class = FIRST_MEDIUM_CLASS,
                               .class_sizes_at = (uintptr_t)class_sizes,
                               .slot_size_shift = SLOT_ADDRESS_BITS,
                               .slot_size_unit = HEAP_ALIGNMENT,
                               .first_cache_at = threads_first_cache_address(),
                               .next_cache = offsetof(struct cache, next),
                               .slots = offsetof(struct cache, slots),
                               .bins = offsetof(struct cache, bins),
                               .bin_bytes = sizeof(struct bin),
                               .bin_top = offsetof(struct bin, top),
                               .bin_full = offsetof(struct bin, full),
                               .habits = offsetof(struct cache, habits),
                               .habit_bytes = sizeof(struct habit),
                               .habit_bottom = offsetof(struct habit, bottom),
                               .habit_stolen = offsetof(struct habit, stolen)};
    depots_describe(map);
    server = serve;
    beacon.self = (uintptr_t)&beacon;
    store_release(beacon.magic, BEACON_MAGIC);
}

OUT_OF_LINE void beacon_attend(void)
{
    if (server && !thread_locks.held)
        server();
}
