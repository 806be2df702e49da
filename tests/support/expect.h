/* For tests that are whole programs, and so cannot use Criterion. Nothing here uses the heap. */
#ifndef TESTS_EXPECT_H
#define TESTS_EXPECT_H

#include <fcntl.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

#define EXPECT(condition) \
    ((condition) ? (void)0 : fail("%s:%d: expected %s", __FILE__, __LINE__, #condition))

/* Prints one line and exits with 1. */
__attribute__((noreturn, format(printf, 1, 2))) static inline void fail(const char *format, ...)
{
    char line[400];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(line, sizeof line - 1, format, arguments);
    va_end(arguments);
    size_t length = strlen(line);
    line[length] = '\n';
    (void)!write(STDOUT_FILENO, line, length + 1);
    _exit(1);
}

/* For a test that cannot run on this machine. ctest then reports it as skipped. */
__attribute__((noreturn)) static inline void skip(const char *reason)
{
    (void)dprintf(STDOUT_FILENO, "skipped: %s\n", reason);
    _exit(77);
}

static inline size_t status_figure(const char *path, const char *field, int base)
{
    char text[8192] = "";
    int fd = open(path, O_RDONLY);
    EXPECT(fd >= 0 && read(fd, text, sizeof text - 1) > 0);
    close(fd);
    const char *found = strstr(text, field);
    EXPECT(found);
    return strtoul(found + strlen(field), NULL, base);
}

/* A figure of /proc/self/status, such as "VmRSS:", in bytes. */
static inline size_t status_bytes(const char *field)
{
    return status_figure("/proc/self/status", field, 10) * KIB;
}

static inline bool is_all(const void *block, size_t size, int byte)
{
    const unsigned char *bytes = (const unsigned char *)block;
    return size == 0 ||
           (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

#endif
