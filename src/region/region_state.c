#include "region/region_state.h"

#include "core/core.h"
#include "core/index.h"

enum {
    FULL_FORM_FROM_BYTES = 4096,
    /* 256-byte segments make the index about 2.4% of the buffer. */
    SEGMENT_BYTES_SHIFT = 8,
    /* A packed form byte is the fit, then the unit shift. */
    FORM_FIT_BITS = 2,
    FORM_SHIFT_MASK = 0x1F,
};

typedef struct __attribute__((packed)) {
    uint8_t form;
    uint16_t buffer_bytes, rover;
    uint16_t live_bytes, peak_live_bytes; /* only from REGION_PEAK_FROM_BYTES up */
} packed_state;

static size_t packed_bytes(size_t buffer_bytes)
{
    return buffer_bytes >= REGION_PEAK_FROM_BYTES ? sizeof(packed_state)
                                                  : offsetof(packed_state, live_bytes);
}

static size_t padding(uintptr_t address, size_t alignment)
{
    return -address & (alignment - 1);
}

/* Starts the blocks where their payloads will be aligned, and returns how many units fit. */
static mm_units place_blocks(mm_core *core, unsigned char *start, size_t skip, size_t size)
{
    core->header_bytes = core->tag_bytes;
    skip += padding((uintptr_t)start + skip + core->tag_bytes, mm_core_bytes(core, 1));
    if (skip >= size)
        return 0;
    core->base = start + skip;
    return (mm_units)((size - skip) >> core->unit_shift);
}

static uintptr_t seal_of(const region_state *state)
{
    const mm_core *core = &state->core;
    const uintptr_t fields[] = {(uintptr_t)state,
                                state->buffer_bytes,
                                (uintptr_t)core->base,
                                (uintptr_t)core->edges,
                                core->length,
                                core->min_block,
                                core->unit_shift,
                                core->tag_bytes,
                                core->header_bytes,
                                core->fit,
                                core->index.levels,
                                core->index.segment_shift,
                                (uintptr_t)core->index.largest,
                                (uintptr_t)core->index.first};
    const uintptr_t odd_multiplier = 1000003;
    uintptr_t seal = 0;
    for (size_t i = 0; i < sizeof fields / sizeof *fields; i++)
        seal = (seal + fields[i]) * odd_multiplier;
    for (size_t level = 0; level < MM_INDEX_MAX_LEVELS; level++)
        seal = (seal + core->index.level_start[level]) * odd_multiplier;
    return seal;
}

bool mm_region_is_sealed(const memmgr_region *region, const region_state *state)
{
    if ((const void *)region == state)
        return (uintptr_t)region % _Alignof(region_state) == 0 && state->seal == seal_of(state);
    return state->buffer_bytes < FULL_FORM_FROM_BYTES && state->core.fit <= MEMMGR_BEST_FIT;
}

static memmgr_region *create_full(unsigned char *buffer, size_t size, mm_core core)
{
    /* Only a buffer of many GiB needs larger units than its alignment asks for. */
    while (size >> core.unit_shift > MM_MAX_LENGTH)
        core.unit_shift++;
    mm_units capacity = (mm_units)(size >> core.unit_shift);
    if (capacity == 0)
        return NULL;
    unsigned segment_shift =
        core.unit_shift < SEGMENT_BYTES_SHIFT ? SEGMENT_BYTES_SHIFT - core.unit_shift : 0;
    size_t index_bytes = mm_index_bytes(capacity, segment_shift);
    size_t lead = padding((uintptr_t)buffer, _Alignof(region_state));
    region_state *state = (region_state *)(buffer + lead);

    core.tag_bytes = mm_core_tag_bytes(capacity);
    mm_units length = place_blocks(&core, buffer, lead + sizeof *state + index_bytes, size);
    __builtin_memset(state + 1, 0, index_bytes);
    mm_index_attach(&core, state + 1, capacity, segment_shift);
    if (!mm_core_format(&core, length))
        return NULL;
    *state = (region_state){.form = REGION_FULL_FORM, .buffer_bytes = size, .core = core};
    state->seal = seal_of(state);
    return (memmgr_region *)state;
}

static memmgr_region *create_packed(unsigned char *buffer, size_t size, mm_core core)
{
    core.tag_bytes = sizeof(uint16_t);
    if (!mm_core_format(&core, place_blocks(&core, buffer, packed_bytes(size), size)))
        return NULL;
    region_state state = {.form = (uint8_t)(core.unit_shift << FORM_FIT_BITS | core.fit),
                          .buffer_bytes = size};
    mm_region_pack((memmgr_region *)buffer, &state);
    return (memmgr_region *)buffer;
}

memmgr_region *mm_region_create(void *buffer, size_t size, memmgr_fit fit, size_t alignment)
{
    if (alignment > size)
        return NULL;
    mm_core core = {.fit = (uint8_t)fit};
    while (mm_core_bytes(&core, 1) < alignment)
        core.unit_shift++;
    return size >= FULL_FORM_FROM_BYTES ? create_full(buffer, size, core)
                                        : create_packed(buffer, size, core);
}

void mm_region_unpack(const memmgr_region *region, region_state *state)
{
    packed_state packed = {0};
    __builtin_memcpy(&packed, region, offsetof(packed_state, live_bytes));
    size_t size = packed.buffer_bytes;
    if (size >= REGION_PEAK_FROM_BYTES)
        __builtin_memcpy(&packed, region, sizeof packed);
    *state = (region_state){.form = packed.form,
                            .buffer_bytes = size,
                            .live_bytes = packed.live_bytes,
                            .peak_live_bytes = packed.peak_live_bytes};
    mm_core *core = &state->core;
    core->fit = packed.form & ((1 << FORM_FIT_BITS) - 1);
    core->unit_shift = packed.form >> FORM_FIT_BITS & FORM_SHIFT_MASK;
    core->tag_bytes = sizeof(uint16_t);
    mm_units length = place_blocks(core, (unsigned char *)region, packed_bytes(size), size);
    mm_core_adopt(core, length, packed.rover);
}

void mm_region_pack(memmgr_region *region, const region_state *state)
{
    packed_state packed = {state->form, (uint16_t)state->buffer_bytes, (uint16_t)state->core.rover,
                           (uint16_t)state->live_bytes, (uint16_t)state->peak_live_bytes};
    __builtin_memcpy(region, &packed, packed_bytes(state->buffer_bytes));
}
