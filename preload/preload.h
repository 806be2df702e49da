/* What the files of this folder share. */
#ifndef MEMMGR_PRELOAD_H
#define MEMMGR_PRELOAD_H

#include "os/basics.h"

/* exports.map is the full list. */
#define EXPORT __attribute__((visibility("default")))

/* lifecycle.c */

extern bool configured;
/* Reads the options, if the environment can be seen yet. */
void configure_early(void);

/* background.c */

/* Starts the thread if it is asked for. Call it from the process's first thread, outside malloc. */
void background_start(void);

/* foreign.c: blocks that glibc's own malloc made, for a plugin opened with RTLD_DEEPBIND. Each
 * aborts with a message if the pointer cannot be one. */

void foreign_free(void *pointer);
void *foreign_reallocate(void *pointer, size_t size);
size_t foreign_usable_size(void *pointer);

#endif
