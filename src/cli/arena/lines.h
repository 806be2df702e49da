/* Reads text as people save it: UTF-8, or UTF-16 after a byte-order mark, with any line ending. */
#ifndef MEMMGR_LINES_H
#define MEMMGR_LINES_H

#include "cli/arena/arena.h"

struct lines {
    FILE *in;
    enum { ENCODING_UNKNOWN, ENCODING_BYTES, ENCODING_UTF16_LE, ENCODING_UTF16_BE } encoding;
    bool after_return;
    size_t number;
    char text[LINE_MAX_LENGTH + 1];
};

enum line_result { LINE_READ, LINE_NONE, LINE_TOO_LONG, LINE_NOT_TEXT };

/* Fills `text`, without the ending. Reads nothing beyond the line, so it suits a terminal. */
enum line_result lines_next(struct lines *lines);

#endif
