#include "os/loader.h"

#include <link.h>
#include <sys/auxv.h>

struct visit {
    bool (*visit)(const struct object *object, void *context);
    void *context;
};

static int visit_one(struct dl_phdr_info *info, size_t size, void *data)
{
    (void)size;
    const struct visit *visit = data;
    struct object object = {info->dlpi_addr, info->dlpi_phdr, info->dlpi_phnum,
                            info->dlpi_name ? info->dlpi_name : ""};
    if (!object.part_count) { /* a static glibc allocates before it has described the program */
        object.parts = (const Elf64_Phdr *)getauxval(AT_PHDR);
        object.part_count = getauxval(AT_PHNUM);
    }
    return visit->visit(&object, visit->context);
}

bool loader_each(bool (*visit)(const struct object *object, void *context), void *context)
{
    return dl_iterate_phdr(visit_one, &(struct visit){visit, context});
}

struct symbol_search {
    const char *name;
    bool is_past_us;
    uintptr_t first, next;
};

static bool look_for_symbol(const struct object *object, void *context)
{
    struct symbol_search *search = context;
    if (object_part_at(object, (uintptr_t)loader_each))
        return !(search->is_past_us = true);
    uintptr_t address = symbols_address(object, search->name);
    if (address)
        *(search->is_past_us ? &search->next : &search->first) = address;
    return search->next;
}

uintptr_t loader_next_symbol(const char *name)
{
    struct symbol_search search = {.name = name};
    loader_each(look_for_symbol, &search);
    return search.next ? search.next : search.first; /* as when the program has opened us itself */
}

static bool is_glibc(const struct object *object, void *found)
{
    *(struct object *)found = *object;
    return symbols_find(object, "gnu_get_libc_version", NULL);
}

bool loader_find_glibc(struct object *glibc)
{
    return loader_each(is_glibc, glibc);
}

struct object_search {
    uintptr_t address;
    struct object *found;
};

static bool look_for_address(const struct object *object, void *context)
{
    const struct object_search *search = context;
    *search->found = *object;
    return object_part_at(object, search->address);
}

/* What _dl_find_object fills in. It takes no lock, and glibc has it from 2.35. */
struct found_object {
    uint64_t flags;
    const Elf64_Ehdr *start;
    const void *end;
    const struct link_map *map;
    uint64_t rest[12];
};
typedef int object_finder(uintptr_t address, struct found_object *found);

bool loader_find(uintptr_t address, struct object *object)
{
    enum { NOT_THERE = 1 };
    static uintptr_t finder;
    if (!peek(finder)) {
        uintptr_t symbol = SHARED_GLIBC ? loader_next_symbol("_dl_find_object") : 0;
        poke(finder, symbol ? symbol : NOT_THERE);
    }
    if (peek(finder) == NOT_THERE)
        return loader_each(look_for_address, &(struct object_search){address, object});
    struct found_object found;
    if (((object_finder *)peek(finder))(address, &found) != 0 ||
        __builtin_memcmp(found.start, ELFMAG, SELFMAG) != 0)
        return false;
    *object = (struct object){found.map->l_addr,
                              (const Elf64_Phdr *)((uintptr_t)found.start + found.start->e_phoff),
                              found.start->e_phnum, found.map->l_name};
    return true;
}
