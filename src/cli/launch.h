/* Putting a library under a program. */
#ifndef MEMMGR_LAUNCH_H
#define MEMMGR_LAUNCH_H

#include <stdbool.h>

/* Both exit with a message if they fail. */
const char *own_path(void);
/* libmemmgr.so: beside the command in a build tree, or under the same prefix once installed. */
const char *own_library(void);

/* Puts a library first in LD_PRELOAD, and keeps what is there. Exits if its path cannot be used. */
void preload_library(const char *library);

bool is_program(const char *name);
/* Finds a program as a shell would. If there is none, exits as a shell would too. */
char *find_program(const char *name);
/* Warns if the loader will ignore a preload for this program, or for its interpreter. */
void warn_if_preload_is_ignored(const char *path);

#endif
