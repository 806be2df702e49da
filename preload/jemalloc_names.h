/* The names that mallctl takes, such as "arena.0.purge". A caller may turn a name into a list of
 * numbers, one for each part, change the parts that are indices, and use the list in place of the
 * name.
 *
 * In a pattern, `#` stands for an index. The number of a word is a hash with the top bit set, so a
 * list of ours never looks like one of jemalloc's. */
#ifndef MEMMGR_JEMALLOC_NAMES_H
#define MEMMGR_JEMALLOC_NAMES_H

#include "os/basics.h"

enum { MOST_NAME_PARTS = 8 };

struct name {
    size_t count;
    size_t parts[MOST_NAME_PARTS];
};

/* Its count is 0 if the text has an empty part, or too many. */
struct name name_from_text(const char *text);
bool name_is_ours(const size_t *parts, size_t count);

enum name_match { NAME_DIFFERS, NAME_IS_PREFIX, NAME_MATCHES };
enum name_match name_match(const struct name *name, const char *pattern);

#endif
