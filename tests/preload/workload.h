/* A heap to fill and free, and ways to see what it costs. */
#ifndef TESTS_WORKLOAD_H
#define TESTS_WORKLOAD_H

#include "cases.h"

extern void *blocks[1 << 20];
extern size_t count;

/* With blocks of 2^low to 2^high bytes. */
void fill_heap(size_t bytes, unsigned low, unsigned high);
void shuffle(void);
void *free_all(void *unused);
void free_all_but_every(size_t nth);

/* What the process holds with no heap: the array above, its stack and its data. */
size_t base_bytes(void);
/* What the kernel holds for the process. As root, that includes the rest of a split huge page. */
size_t held(void);
/* Waits, with a light load or with none, until no more than this is held. Fails if it never is. */
void expect_to_shrink(size_t most_bytes, bool with_load);

#define EXPECT_AT_MOST(bytes, most) expect_at_most(bytes, most, __LINE__)
void expect_at_most(size_t bytes, size_t most, int line);

#endif
