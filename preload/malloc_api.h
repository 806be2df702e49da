/* All that glibc's <malloc.h> offers, also where the C library's own headers lack some of it. */
#ifndef MEMMGR_MALLOC_API_H
#define MEMMGR_MALLOC_API_H

#include <limits.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>

#define MALLINFO_FIELDS \
    arena, ordblks, smblks, hblks, hblkhd, usmblks, fsmblks, uordblks, fordblks, keepcost

#if !defined(__GLIBC__) || __GLIBC_MINOR__ < 33
struct mallinfo2 {
    size_t MALLINFO_FIELDS;
};
struct mallinfo2 mallinfo2(void);
#endif

#ifndef __GLIBC__
struct mallinfo {
    int MALLINFO_FIELDS;
};
enum { M_TRIM_THRESHOLD = -1, M_TOP_PAD = -2, M_MMAP_MAX = -4, M_ARENA_MAX = -8 };

struct mallinfo mallinfo(void);
void *pvalloc(size_t size);
int malloc_trim(size_t pad);
int mallopt(int parameter, int value);
void malloc_stats(void);
int malloc_info(int must_be_zero, FILE *stream);
#endif

void cfree(void *pointer);
void free_sized(void *pointer, size_t size);
void free_aligned_sized(void *pointer, size_t alignment, size_t size);

#endif
