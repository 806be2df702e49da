/* Functions, inlined calls and lines from DWARF, read with libdw. */
#ifndef MEMMGR_DEBUG_INFO_H
#define MEMMGR_DEBUG_INFO_H

#include "cli/names/places.h"

#include <libelf.h>

/* Replaces the calls of each place that the file describes. False if it has no DWARF. */
bool debug_info_name_places(struct binary *binary, Elf *elf);

#endif
