/* One run of a program that ends by itself, under one allocator. */
#ifndef MEMMGR_TRIAL_H
#define MEMMGR_TRIAL_H

#include "cli/compare/allocator.h"

/* Keeps standard input so that every run gets the same. */
void trial_keep_input(void);
struct trial trial_run(const struct allocator *allocator, char **arguments, bool warm_up);
/* Does the library load, and take over malloc? */
bool trial_is_served(const struct allocator *allocator);

#endif
