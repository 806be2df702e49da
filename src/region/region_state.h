/* How a region keeps its own state at the front of its buffer. There are two forms:
 *
 *   full, from 4 KiB:   | region_state | index | blocks ...
 *   packed, below:      | 5 or 9 bytes | blocks ...           unpacked onto the stack in each call
 */
#ifndef MEMMGR_REGION_STATE_H
#define MEMMGR_REGION_STATE_H

#include "core/range.h"

typedef struct {
    uint8_t form; /* first in both forms */
    size_t buffer_bytes;
    size_t live_bytes, peak_live_bytes; /* valid if region_keeps_peak */
    uintptr_t seal;                     /* a hash of the fields that never change */
    mm_core core;
} region_state;

enum { REGION_FULL_FORM = 0xFF, REGION_PEAK_FROM_BYTES = 256 };

static inline bool region_keeps_peak(const region_state *state)
{
    return state->buffer_bytes >= REGION_PEAK_FROM_BYTES;
}

/* Returns NULL if the buffer is too small. `alignment` is a power of two. */
memmgr_region *mm_region_create(void *buffer, size_t size, memmgr_fit fit, size_t alignment);
void mm_region_unpack(const memmgr_region *region, region_state *state);
void mm_region_pack(memmgr_region *region, const region_state *state);
/* Has the state kept its shape? If not, nothing else in it can be trusted. */
bool mm_region_is_sealed(const memmgr_region *region, const region_state *state);

/* The region's state: in the buffer if it is kept whole there, else unpacked into `scratch`. */
static inline region_state *region_open(const memmgr_region *region, region_state *scratch)
{
    if (*(const uint8_t *)region == REGION_FULL_FORM)
        return (region_state *)region;
    mm_region_unpack(region, scratch);
    return scratch;
}

static inline void region_save(memmgr_region *region, const region_state *state)
{
    if (state->form != REGION_FULL_FORM)
        mm_region_pack(region, state);
}

#endif
