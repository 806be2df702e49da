/* A seeded random test of a region against a plain list of blocks, which predicts every address. */
#ifndef TESTS_MODEL_H
#define TESTS_MODEL_H

#include <memmgr/region.h>

/* Returns NULL, or the first expectation that failed. */
const char *check_against_model(memmgr_fit fit, size_t size, size_t alignment, unsigned steps);

#endif
