/* Makes names and paths fit on a line. */
#ifndef MEMMGR_SHORTEN_H
#define MEMMGR_SHORTEN_H

#include <stddef.h>

/* In place. Long template arguments become "...", then the parameters, and last the front goes. */
void shorten_function(char *name, size_t most);
const char *without_return_type(const char *name);
/* The end of a path, in new memory. */
char *shortened_path(const char *path, size_t most);
const char *last_part(const char *path);
/* In place, and returned: control characters become question marks. */
char *printable(char *text);

#endif
