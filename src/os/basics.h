/* Small things that every layer above the core uses. */
#ifndef MEMMGR_BASICS_H
#define MEMMGR_BASICS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

_Static_assert(sizeof(void *) == 8, "the process's heap needs a 64-bit address space");

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)
#define GIB ((size_t)1 << 30)
#define CACHE_LINE 64
#define COUNT_OF(array) (sizeof(array) / sizeof *(array))

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
/* For a busy function that works through many small ones. What it seldom needs is OUT_OF_LINE. */
#define INLINES_ITS_CALLS __attribute__((flatten))
#define OUT_OF_LINE __attribute__((noinline))

/* Keeps a large static array from spreading the small variables over many pages, each of which
 * would cost every process a fault at start. */
#define LARGE_TABLE __attribute__((section(".bss.tables")))

/* The other TLS models may allocate on a thread's first access. */
#define THREAD_LOCAL _Thread_local __attribute__((tls_model("initial-exec")))

/* For a field that has one writer at a time and is also read by others, without a lock.
 * `load_relaxed` and `store_relaxed` order nothing. What was written before a `store_release` is
 * seen after an `load_acquire` of it. */
#define load_relaxed(field) __atomic_load_n(&(field), __ATOMIC_RELAXED)
#define store_relaxed(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELAXED)
#define load_acquire(field) __atomic_load_n(&(field), __ATOMIC_ACQUIRE)
#define store_release(field, value) __atomic_store_n(&(field), value, __ATOMIC_RELEASE)

static inline size_t min_size(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t max_size(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* a - b, or 0 if that would be negative. */
static inline size_t sub_or_zero(size_t a, size_t b)
{
    return a > b ? a - b : 0;
}

static inline size_t distance(size_t a, size_t b)
{
    return max_size(a, b) - min_size(a, b);
}

/* Makes a figure that others write too at least this large. True if it was not. */
/* NOLINTNEXTLINE(readability-non-const-parameter): it does not see atomic stores */
static inline bool raise_to(uint64_t *figure, uint64_t value)
{
    uint64_t seen = load_relaxed(*figure);
    while (seen < value)
        if (__atomic_compare_exchange_n(figure, &seen, value, true, __ATOMIC_SEQ_CST,
                                        __ATOMIC_RELAXED))
            return true;
    return false;
}

static inline size_t round_down(size_t value, size_t power_of_two)
{
    return value & ~(power_of_two - 1);
}

static inline size_t round_up(size_t value, size_t power_of_two)
{
    return round_down(value + power_of_two - 1, power_of_two);
}

static inline unsigned floor_log2(size_t nonzero)
{
    return 63U - (unsigned)__builtin_clzl(nonzero);
}

/* a * b >> shift, where only the result has to fit in 64 bits. */
static inline uint64_t multiply_and_shift(uint64_t a, uint64_t b, unsigned shift)
{
    return (uint64_t)((__uint128_t)a * b >> shift);
}

/* For a line that is about to be read and then written: fetches it from another core once, not
 * twice. */
static inline void prefetch_to_write(const void *address)
{
#ifdef __x86_64__ /* compilers leave this instruction out unless told that the processor has it */
    __asm__("prefetchw (%0)" : : "r"(address));
#else
    __builtin_prefetch(address, 1);
#endif
}

/* Hides from the compiler how a value was computed, so that it does not keep the operands. */
static ALWAYS_INLINE uintptr_t opaque(uintptr_t value)
{
    __asm__("" : "+r"(value));
    return value;
}

/* Spreads a word over 2^bits buckets. */
static inline size_t hash_word(uint64_t word, unsigned bits)
{
    const uint64_t golden_ratio = 0x9E3779B97F4A7C15;
    return word * golden_ratio >> (64 - bits);
}

/* `size` is not 0. */
static ALWAYS_INLINE bool all_bytes_are(const char *start, size_t size, int value)
{
    return *start == (char)value && __builtin_memcmp(start, start + 1, size - 1) == 0;
}

#endif
