/* Asks addr2line, and then nm for what has no debugging information. */
#ifndef MEMMGR_TOOLS_H
#define MEMMGR_TOOLS_H

#include "cli/names/binary.h"

/* Adds to each place the calls that are certain. False if a tool is missing. */
bool tools_name_places(struct binary *binary);

#endif
