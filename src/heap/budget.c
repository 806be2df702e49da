#include "heap/budget.h"

#include "pages/settings.h"

#define LEAST_CAP (32 * MIB)
#define CAP_PER_THREAD (512 * KIB)
#define MOST_CAP (256 * MIB)

static struct {
    _Alignas(CACHE_LINE) size_t reserved;
    size_t threads;
} budget;

bool budget_reserve(size_t bytes)
{
    size_t cap =
        min_size(max_size(LEAST_CAP, load_relaxed(budget.threads) * CAP_PER_THREAD), MOST_CAP);
    size_t reserved = load_relaxed(budget.reserved);
    do
        if (page_settings.low_memory || reserved + bytes > cap)
            return false;
    while (!__atomic_compare_exchange_n(&budget.reserved, &reserved, reserved + bytes, true,
                                        __ATOMIC_RELAXED, __ATOMIC_RELAXED));
    return true;
}

void budget_release(size_t bytes)
{
    if (bytes)
        __atomic_sub_fetch(&budget.reserved, bytes, __ATOMIC_RELAXED);
}

size_t budget_reserved(void)
{
    return load_relaxed(budget.reserved);
}

void budget_note_threads(size_t count)
{
    store_relaxed(budget.threads, count);
}
