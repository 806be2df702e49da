/* Appends entries to a recording's file. A failure sticks, and later calls then do nothing. One
 * thread at a time may use any of this. */
#ifndef MEMMGR_LOG_H
#define MEMMGR_LOG_H

#include "inspect/stacks.h"
#include "os/files.h"

/* Returns 0, or an error number. */
typedef int log_sink(const char *bytes, size_t size);

struct log {
    log_sink *sink; /* in place of the file, or NULL */
    const char *path;
    int fd;
    struct stat file;
    int error;
    size_t bytes, most_bytes; /* written */
    uint32_t serial;
    size_t modules_known;
    size_t waiting;
    char buffer[16 * KIB];
};

/* An error of a log's own: the file is not as the last write left it. */
enum { LOG_DISTURBED = -1 };

/* Takes over an open file that is empty, and locked. */
void log_begin(struct log *log, int fd, const char *path, size_t most_bytes);
void log_begin_stream(struct log *log, log_sink *sink);
void log_append(struct log *log, const void *bytes, size_t size);
/* First describes the stack and its modules, if this log does not know them. */
void log_change(struct log *log, struct stack *stack, struct estimate live);
void log_flush(struct log *log);
void log_close(struct log *log);

#endif
