#include "os/symbols.h"

/* Only a hash table says how many symbols there are. In this kind the last chain ends with them. */
static size_t count_in_gnu_hash(const uint32_t *header)
{
    uint32_t bucket_count = header[0];
    uint32_t first_hashed = header[1];
    const uint32_t *buckets = header + 4 + 2 * (size_t)header[2];
    size_t last = 0;
    for (size_t i = 0; i < bucket_count; i++)
        last = max_size(last, buckets[i]);
    if (last < first_hashed)
        return first_hashed;
    while (!(buckets[bucket_count + last - first_hashed] & 1))
        last++;
    return last + 1;
}

struct symbols symbols_of(uintptr_t bias, const Elf64_Phdr *parts, size_t part_count)
{
    struct symbols symbols = {.bias = bias};
    const Elf64_Dyn *entry = NULL;
    for (size_t i = 0; i < part_count; i++)
        if (parts[i].p_type == PT_DYNAMIC)
            entry = (const Elf64_Dyn *)(bias + parts[i].p_vaddr);
    for (; entry && entry->d_tag != DT_NULL; entry++) {
        /* Some loaders have added the bias to these, and some have not. */
        void *address = (void *)(entry->d_un.d_ptr + (entry->d_un.d_ptr < bias ? bias : 0));
        if (entry->d_tag == DT_SYMTAB)
            symbols.table = address;
        else if (entry->d_tag == DT_STRTAB)
            symbols.names = address;
        else if (entry->d_tag == DT_HASH)
            symbols.count = ((const uint32_t *)address)[1];
        else if (entry->d_tag == DT_GNU_HASH)
            symbols.count = count_in_gnu_hash(address);
    }
    return symbols;
}

static bool is_same(const char *left, const char *right)
{
    while (*left && *left == *right)
        left++, right++;
    return *left == *right;
}

Elf64_Sym *symbols_find(const struct symbols *symbols, const char *name, Elf64_Sym *after)
{
    for (size_t i = after ? (size_t)(after - symbols->table) + 1 : 0; i < symbols->count; i++)
        if (symbols->table[i].st_shndx != SHN_UNDEF &&
            is_same(symbols->names + symbols->table[i].st_name, name))
            return &symbols->table[i];
    return NULL;
}
