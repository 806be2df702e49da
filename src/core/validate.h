/* Checks the invariants of range.h. */
#ifndef MEMMGR_VALIDATE_H
#define MEMMGR_VALIDATE_H

#include "core/range.h"

/* The size of a block or hole whose tags agree with its neighbours', else 0. */
mm_units mm_core_sound_size(const mm_core *core, mm_units at);
/* Checks I1 to I5 in linear time. Safe whatever the range holds. */
bool mm_core_validate(const mm_core *core);

#endif
