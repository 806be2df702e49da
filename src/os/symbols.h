/* The dynamic symbols of a loaded object, found without the loader, which may allocate. */
#ifndef MEMMGR_SYMBOLS_H
#define MEMMGR_SYMBOLS_H

#include "os/basics.h"

#include <elf.h>

struct symbols {
    uintptr_t bias; /* what the loader has added to every address */
    Elf64_Sym *table;
    const char *names;
    size_t count;
};

struct symbols symbols_of(uintptr_t bias, const Elf64_Phdr *parts, size_t part_count);
/* The next definition of a name, or the first if `after` is NULL. Linear time. */
Elf64_Sym *symbols_find(const struct symbols *symbols, const char *name, Elf64_Sym *after);

#endif
