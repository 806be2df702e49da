/* The figures of `memmgr compare`, as a table or as JSON. */
#ifndef MEMMGR_RESULTS_H
#define MEMMGR_RESULTS_H

#include "cli/compare/allocator.h"

/* The first allocator is the one that the others are held against. */
struct results {
    const struct allocator *allocators;
    size_t count;
    bool of_service;
};

void results_print_table(struct results results);
void results_print_json(struct results results, char **arguments);

#endif
