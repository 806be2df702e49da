/* Blocks that glibc's own malloc has made, for code that asks for it by another name, and those of
 * the heaps that a program has made with mimalloc. */
#ifndef MEMMGR_FOREIGN_H
#define MEMMGR_FOREIGN_H

#include "os/basics.h"

/* Each aborts with a message if the pointer cannot be one. */
void foreign_free(void *pointer);
void *foreign_reallocate(void *pointer, size_t size);
size_t foreign_usable_size(void *pointer);

bool foreign_is_mimallocs(const void *pointer);

/* Finds what it needs of glibc, before glibc's symbols are redirected. */
void foreign_prepare(void);
/* glibc's answer to mallopt. */
int foreign_mallopt(int parameter, int value);

#endif
