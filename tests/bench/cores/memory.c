/* What an access to memory costs. The model knows which cores hold each cache line. */
#include "cores.h"

#include <dlfcn.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { /* nanoseconds */
       HIT = 1,
       ATOMIC = 6,
       SPIN = 25,        /* loading the same word again */
       STORE_MISS = 15,  /* the store buffer hides most of it */
       SHARED_MISS = 40, /* many cores can do this at once */
       TRANSFER = 70,    /* one core at a time, for each line */
       FURTHEST_AHEAD = 20000,
};
enum { LINE_BYTES = 64, LINE_BITS = 24, SITES = 1 << 18 };
enum access { LOAD, STORE, EXCHANGE };

static struct line {
    __uint128_t holders;
    uint64_t busy_until;
    uintptr_t number : 63, is_modified : 1;
} * lines;

static struct site {
    const void *code;
    uint64_t nanoseconds, in_misses;
} * sites;

void memory_start(void)
{
    lines = map_uncounted(sizeof *lines << LINE_BITS);
    sites = map_uncounted(sizeof *sites * SITES);
}

static void miss(struct line *line, enum access kind, struct site *site)
{
    take_turns();
    uint64_t began = running->now;
    if (kind == STORE)
        running->now += STORE_MISS;
    else if (kind == LOAD && !line->is_modified)
        running->now += SHARED_MISS;
    else
        running->now = line->busy_until =
            (line->busy_until > began ? line->busy_until : began) + TRANSFER;
    line->is_modified = false;
    outcome.in_misses += running->now - began;
    site->in_misses += running->now - began;
}

static inline void touch(const volatile void *address, enum access kind, const void *code)
{
    if (!running)
        return;
    uintptr_t number = (uintptr_t)address / LINE_BYTES;
    struct line *line = &lines[(number + (number >> LINE_BITS) * 0x9e3779b1) % (1 << LINE_BITS)];
    __uint128_t mine = (__uint128_t)1 << (running - cores);
    struct site *site = &sites[(uintptr_t)code % SITES];
    site->code = code;
    site->nanoseconds += kind == EXCHANGE ? ATOMIC : HIT;
    running->now += kind == EXCHANGE ? ATOMIC : HIT;
    if (kind == EXCHANGE || running->now - FURTHEST_AHEAD > next_in_line)
        take_turns();
    if (line->number != number)
        *line = (struct line){.holders = mine, .number = number & INT64_MAX};
    else if (kind == LOAD ? !(line->holders & mine) : line->holders != mine)
        miss(line, kind, site);
    line->holders = kind == LOAD ? line->holders | mine : mine;
    if (kind != LOAD) {
        line->is_modified = true;
        running->last_loaded = NULL;
    }
}

static void load_atomically(const volatile void *address, const void *code)
{
    if (running && running->last_loaded == address) {
        running->now += SPIN;
        sites[(uintptr_t)code % SITES].nanoseconds += SPIN;
        take_turns();
    }
    touch(address, LOAD, code);
    if (running)
        running->last_loaded = address;
}

static void touch_all(const void *start, size_t size, enum access kind, const void *code)
{
    for (uintptr_t at = (uintptr_t)start / LINE_BYTES * LINE_BYTES;
         size && at < (uintptr_t)start + size; at += LINE_BYTES)
        touch((const void *)at, kind, code);
}

void machine_write(const void *start, size_t size)
{
    touch_all(start, size, STORE, NULL);
}

void machine_print_profile(void)
{
    Dl_info file;
    for (const struct site *site = sites; site < sites + SITES; site++)
        if (site->code && dladdr(site->code, &file))
            printf("%#" PRIxPTR " %" PRIu64 " %" PRIu64 "\n",
                   (uintptr_t)site->code - (uintptr_t)file.dli_fbase - 1,
                   site->nanoseconds + site->in_misses, site->in_misses);
}

/* The rest are the functions that the compiler calls, and the linker's wrappers. */

#define HERE __builtin_return_address(0)
#define WORD(bits) uint##bits##_t
#define NAMED(type, prefix, name, ...)                   \
    type hook_##name(__VA_ARGS__) __asm__(prefix #name); \
    type hook_##name(__VA_ARGS__)
#define HOOK(type, name, ...) NAMED(type, "__tsan_", name, __VA_ARGS__)

#define PLAIN(name, kind)                 \
    HOOK(void, name, const void *address) \
    {                                     \
        touch(address, kind, HERE);       \
    }

#define PLAIN_ACCESSES(bytes)          \
    PLAIN(read##bytes, LOAD)           \
    PLAIN(unaligned_read##bytes, LOAD) \
    PLAIN(write##bytes, STORE)         \
    PLAIN(unaligned_write##bytes, STORE)

#define MODIFY(bits, name, result)                                                        \
    HOOK(WORD(bits), atomic##bits##_##name, volatile WORD(bits) * word, WORD(bits) value) \
    {                                                                                     \
        touch(word, EXCHANGE, HERE);                                                      \
        WORD(bits) old = *word;                                                           \
        *word = (WORD(bits))(result);                                                     \
        return old;                                                                       \
    }

#define COMPARE_AND_SWAP(bits, name)                                                     \
    HOOK(bool, atomic##bits##_##name, volatile WORD(bits) * word, WORD(bits) * expected, \
         WORD(bits) value)                                                               \
    {                                                                                    \
        touch(word, EXCHANGE, HERE);                                                     \
        bool is_equal = *word == *expected;                                              \
        *expected = *word;                                                               \
        *word = is_equal ? value : *word;                                                \
        return is_equal;                                                                 \
    }

#define ATOMIC_ACCESSES(bits)                                                                 \
    HOOK(WORD(bits), atomic##bits##_load, const volatile WORD(bits) * word)                   \
    {                                                                                         \
        load_atomically(word, HERE);                                                          \
        return *word;                                                                         \
    }                                                                                         \
    HOOK(void, atomic##bits##_store, volatile WORD(bits) * word, WORD(bits) value, int order) \
    {                                                                                         \
        touch(word, order == __ATOMIC_SEQ_CST ? EXCHANGE : STORE, HERE);                      \
        *word = value;                                                                        \
    }                                                                                         \
    COMPARE_AND_SWAP(bits, compare_exchange_strong)                                           \
    COMPARE_AND_SWAP(bits, compare_exchange_weak)                                             \
    MODIFY(bits, exchange, value)                                                             \
    MODIFY(bits, fetch_add, old + value)                                                      \
    MODIFY(bits, fetch_sub, old - value)                                                      \
    MODIFY(bits, fetch_and, (old & value))                                                    \
    MODIFY(bits, fetch_or, old | value)

#define NO_EFFECT(name)    \
    HOOK(void, name, void) \
    {                      \
    }

#define COPY(name)                                                          \
    NAMED(void *, "__wrap_", name, void *to, const void *from, size_t size) \
    {                                                                       \
        touch_all(from, size, LOAD, HERE);                                  \
        touch_all(to, size, STORE, HERE);                                   \
        return memmove(to, from, size);                                     \
    }

NAMED(void *, "__wrap_", memset, void *to, int byte, size_t size)
{
    touch_all(to, size, STORE, HERE);
    return memset(to, byte, size);
}

HOOK(void, read_range, const void *start, size_t size)
{
    touch_all(start, size, LOAD, HERE);
}

HOOK(void, write_range, const void *start, size_t size)
{
    touch_all(start, size, STORE, HERE);
}

HOOK(void, atomic_thread_fence, int order)
{
    if (running && order == __ATOMIC_SEQ_CST)
        running->now += ATOMIC;
}

// clang-format off
PLAIN_ACCESSES(1) PLAIN_ACCESSES(2) PLAIN_ACCESSES(4) PLAIN_ACCESSES(8) PLAIN_ACCESSES(16)
ATOMIC_ACCESSES(8) ATOMIC_ACCESSES(16) ATOMIC_ACCESSES(32) ATOMIC_ACCESSES(64)
NO_EFFECT(init) NO_EFFECT(atomic_signal_fence) COPY(memcpy) COPY(memmove)
