/* What the parts of `memmgr compare` share: compare.c plans, trial.c runs, results.c prints. */
#ifndef MEMMGR_COMPARE_H
#define MEMMGR_COMPARE_H

#include "os/basics.h"

enum { MAX_RUNS = 1000, MAX_SETTINGS = 16, MAX_ALLOCATORS = 32 };

enum standing { RANKED, NOT_LOADED, FAILED, OUTPUT_DIFFERS };

struct allocator {
    const char *name;
    const char *library;              /* NULL for glibc's own */
    char *settings[MAX_SETTINGS + 1]; /* NAME=VALUE */
    enum standing standing;
    const char *problem; /* why it is not ranked */
    size_t runs;
    double seconds[MAX_RUNS], peak_bytes[MAX_RUNS];
};

struct trial {
    double seconds, peak_bytes;
    uint64_t output_hash;
    char *failure; /* NULL if it exited with 0 */
};

/* Keeps standard input so that every run gets the same. */
void trial_keep_input(void);
/* If `served` is given, the loader is asked whether the allocator's malloc was the one in use. That
 * slows the run, so it is for warming up. */
struct trial trial_run(const struct allocator *allocator, char **arguments, bool *served);

/* The first allocator is the one that the others are held against. */
void results_print_table(const struct allocator *allocators, size_t count);
void results_print_json(const struct allocator *allocators, size_t count, char **arguments);

#endif
