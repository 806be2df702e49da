/* One row of `memmgr compare`: an allocator, and what has been measured under it. */
#ifndef MEMMGR_ALLOCATOR_H
#define MEMMGR_ALLOCATOR_H

#include "os/basics.h"

enum { MAX_RUNS = 1000, MAX_SETTINGS = 16, MAX_ALLOCATORS = 32 };

enum standing { RANKED, NOT_LOADED, FAILED, OUTPUT_DIFFERS };

enum figure { SECONDS, PEAK_BYTES, CPU_SECONDS, REST_BYTES, FIGURES };
/* A program that ends has only the first two. */
enum { PROGRAM_FIGURES = PEAK_BYTES + 1 };

struct allocator {
    const char *name;
    const char *library;              /* NULL for glibc's own */
    char *settings[MAX_SETTINGS + 1]; /* NAME=VALUE */
    enum standing standing;
    const char *problem; /* why it is not ranked */
    size_t runs;
    double samples[FIGURES][MAX_RUNS];
};

struct trial {
    double figures[FIGURES];
    uint64_t output_hash;
    char *failure; /* NULL if all went well */
    bool served;   /* known only after a warm-up */
};

#endif
