/* How a region keeps its own state at the front of its buffer. It holds no address, so each call
 * opens it into a core on the stack, and saves what has changed. There are two forms:
 *
 *   full, from 4 KiB:   | struct full_form | index | blocks ...
 *   packed, below:      | 5 or 9 bytes | blocks ...
 *
 * With the tags and the index, these are a stored format: see docs/formats.md. */
#ifndef MEMMGR_REGION_STATE_H
#define MEMMGR_REGION_STATE_H

#include "core/range.h"

typedef struct {
    mm_core core;
    size_t buffer_bytes;
    size_t live_bytes, peak_live_bytes; /* valid if region_keeps_peak */
} region_state;

enum { REGION_FULL_FORM = 0xFF, REGION_PEAK_FROM_BYTES = 256 };

struct __attribute__((packed, may_alias)) full_form {
    /* All of the shape follows from the fit, the unit, the size and the buffer's alignment. */
    struct __attribute__((packed)) region_shape {
        uint8_t form, magic[3], version;
        uint8_t fit, unit_shift, tag_bytes, min_block, levels, segment_shift, unused;
        uint32_t length, last_segment, index_entries;
        uint64_t buffer_bytes, first_block;
    } shape;
    uint32_t rover, tail, size_root, holes;
    uint64_t live_bytes, peak_live_bytes;
};

_Static_assert(sizeof(struct full_form) == 72, "it is stored");

static inline bool region_keeps_peak(const region_state *state)
{
    return state->buffer_bytes >= REGION_PEAK_FROM_BYTES;
}

static inline const struct region_shape *region_shape(const memmgr_region *region)
{
    return (const struct region_shape *)region;
}

static inline bool region_is_full(const memmgr_region *region)
{
    return *(const uint8_t *)region == REGION_FULL_FORM;
}

/* False if the buffer is too small. `alignment` is a power of two. */
bool mm_region_create(void *buffer, size_t size, memmgr_fit fit, size_t alignment);
/* The size of the buffer, if the state is one that this release writes and suits this address. If
 * not, 0, and the region must not be opened. Reads no byte from `most` on. */
size_t mm_region_recognise(const memmgr_region *region, size_t most);
void mm_region_open(const memmgr_region *region, region_state *state);
void mm_region_save(memmgr_region *region, const region_state *state);

static inline void region_restore_full(const memmgr_region *region, region_state *state)
{
    const struct full_form *full = (const struct full_form *)region;
    state->core.rover = full->rover;
    state->core.tail = full->tail;
    state->core.size_root = full->size_root;
    state->core.holes = full->holes;
    state->live_bytes = (size_t)full->live_bytes;
    state->peak_live_bytes = (size_t)full->peak_live_bytes;
}

static inline void region_save_full(memmgr_region *region, const region_state *state)
{
    struct full_form *full = (struct full_form *)region;
    full->rover = state->core.rover;
    full->tail = state->core.tail;
    full->size_root = state->core.size_root;
    full->holes = state->core.holes;
    full->live_bytes = state->live_bytes;
    full->peak_live_bytes = state->peak_live_bytes;
}

#endif
