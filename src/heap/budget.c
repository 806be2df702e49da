#include "heap/budget.h"

#include "pages/settings.h"

#define LEAST_CAP (32 * MIB)
#define CAP_PER_THREAD (512 * KIB)
#define MOST_CAP (256 * MIB)

static struct {
    _Alignas(CACHE_LINE) size_t granted;
    size_t threads;
} room;

bool budget_reserve(size_t bytes)
{
    size_t cap =
        min_size(max_size(LEAST_CAP, load_relaxed(room.threads) * CAP_PER_THREAD), MOST_CAP);
    if (page_settings.low_memory || load_relaxed(room.granted) + bytes > cap)
        return false;
    __atomic_add_fetch(&room.granted, bytes, __ATOMIC_RELAXED);
    return true;
}

void budget_release(size_t bytes)
{
    if (bytes)
        __atomic_sub_fetch(&room.granted, bytes, __ATOMIC_RELAXED);
}

void budget_note_threads(size_t count)
{
    store_relaxed(room.threads, count);
}
