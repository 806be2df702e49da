/* Turns places in binaries into functions, files and lines, with libdw. First ask for all the
 * places, then look them up together. Everything here lasts until the command exits. */
#ifndef MEMMGR_NAMES_H
#define MEMMGR_NAMES_H

#include "cli/names/places.h"

void names_look_up(void);

/* Each of these gives new memory, with no control character in it. */

/* The function, or else the binary and the offset. */
char *call_name(const struct call *call);
/* "file:line", or else the binary, with a path of at most so many characters. NULL if it has no
 * name. */
char *call_location(const struct call *call, size_t most);
/* "function at file:line", in at most CALL_TEXT_MOST characters. */
char *call_text(const struct call *call);
/* The binary's note as a sentence, or NULL. */
char *binary_remark(const struct binary *binary);

enum { CALL_TEXT_MOST = 170 };

#endif
