/* A buffered writer that never allocates, and is safe in a signal handler. */
#ifndef MEMMGR_TEXT_H
#define MEMMGR_TEXT_H

#include "os/basics.h"

#include <stdarg.h>

/* Start with `struct text out = {.fd = ...}`, and end with text_flush. */
struct text {
    int fd;
    int error; /* of the first write that failed */
    size_t length;
    char buffer[2048];
};

#define PRINTF_LIKE(format_at) __attribute__((format(printf, format_at, (format_at) + 1)))

/* Knows %s, %c, %d, %u, %x, %p and %%, a width with `-` or `0`, `.*` for %s, and `z` or `l`. */
PRINTF_LIKE(2) void text_print(struct text *out, const char *format, ...);
/* Writes a string as the inside of a JSON string or of XML text. Bad UTF-8 becomes U+FFFD. */
void text_json(struct text *out, const char *string);
void text_xml(struct text *out, const char *string);
void text_flush(struct text *out);

/* The same formats into a buffer. False if it is too short. */
PRINTF_LIKE(3) bool text_format(char *buffer, size_t size, const char *format, ...);
/* Writes "memmgr: ", the message and a newline in one piece. */
PRINTF_LIKE(2) void text_complain(int fd, const char *format, ...);

struct short_text {
    char text[32];
};

/* "512 B", "1.5 KiB", "340 MiB". */
struct short_text human_bytes(size_t bytes);
/* "1,234,567". */
struct short_text human_count(size_t count);
/* As strerror, which may allocate, for the errors that writing a file can meet. */
struct short_text human_error(int number);

#endif
