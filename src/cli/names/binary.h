/* What is known of a binary and of the places in it. */
#ifndef MEMMGR_BINARY_H
#define MEMMGR_BINARY_H

#include "cli/list.h"

#include <time.h>

struct binary {
    char *path;
    char *build_id;   /* in hexadecimal; empty if it had none */
    time_t seen_at;   /* 0 if not known */
    const char *note; /* why some of its places have no name, or NULL */
    bool is_the_same; /* as when the program ran */
    LIST(struct place *) places;
    void *by_offset;
};

/* A function's call. What is not known is NULL or 0. */
struct call {
    char *function, *file;
    unsigned line;
    bool is_standard; /* part of the C or C++ library */
    const struct place *place;
};

struct place {
    struct binary *binary; /* NULL for code that no file holds */
    uint64_t offset;
    LIST(struct call) calls; /* at least one; those that were inlined come first */
};

#endif
