/* Names for code that was generated at run time, from the map that a runtime writes for perf. */
#ifndef MEMMGR_GENERATED_H
#define MEMMGR_GENERATED_H

#include "cli/names/places.h"

bool is_generated(const struct binary *binary);
void generated_name_places(struct binary *binary);

#endif
