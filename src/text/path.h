/* Making a file's name from a pattern in the options. */
#ifndef MEMMGR_PATH_H
#define MEMMGR_PATH_H

#include "text/options.h"

#include <limits.h>

struct path {
    char text[PATH_MAX];
    bool has_pid, too_long;
};

/* Replaces %p and %%. */
void path_expand(struct path *path, struct slice pattern);
/* NAME[.PID][.NUMBER]: a child's file has its id, and `number` is left out if it is 0. */
void path_for_file(struct path *path, struct slice pattern, bool is_main, unsigned number);
void path_append(struct path *path, const char *text);
/* As file_open. */
int path_open(const struct path *path, int flags);

#endif
