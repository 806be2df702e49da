/* What the command adds to Jansson. */
#ifndef MEMMGR_JSON_H
#define MEMMGR_JSON_H

#include <jansson.h>
#include <stdint.h>
#include <stdio.h>

/* Bytes that are not UTF-8 become U+FFFD, and NULL is null. */
json_t *json_text(const char *text);

static inline json_t *json_count(uint64_t count)
{
    return json_integer((json_int_t)count);
}

/* Both take over the value, and give it on one line with no ending. The first returns new memory.
 */
char *json_line(json_t *value);
void json_write(FILE *out, json_t *value);

#endif
