/* What the layers above may choose about pages. Zeroed settings are the defaults. */
#ifndef MEMMGR_PAGE_SETTINGS_H
#define MEMMGR_PAGE_SETTINGS_H

#include "os/basics.h"

extern struct page_settings {
    bool low_memory;   /* keep next to nothing: there is a limit on memory */
    size_t keep_bytes; /* the program has asked that this much free memory stay resident */
} page_settings;

#endif
