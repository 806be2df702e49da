#include "heap/density.h"

#include <stdatomic.h>

#define FIRST_CREDIT (8 * MIB)
#define MOST_CREDIT (256 * MIB)

enum { SAMPLED_PAGES = 3, CREDIT_PER_DENSE_BYTE = 4, MOST_SKIPS = 32 };

static atomic_size_t credit = FIRST_CREDIT;
struct lock density_lock;
static const char *watched;
static size_t watched_size;
/* Looking costs a fault, so after each sparse block more are let pass unwatched. */
static unsigned patience, skips_left;

/* A race may lose one thread's change, which only makes the guess a little worse. */
void density_earn(size_t bytes)
{
    credit = min_size(credit + bytes, MOST_CREDIT);
}

bool density_is_proven(void)
{
    return credit > FIRST_CREDIT;
}

bool density_bet(size_t bytes)
{
    size_t before = credit;
    while (before >= bytes)
        if (atomic_compare_exchange_weak(&credit, &before, before - bytes))
            return true;
    return false;
}

/* This races with the block's owner on purpose: any answer is only a hint. */
__attribute__((no_sanitize("thread"))) static bool was_written(const volatile uint64_t *page)
{
    if (!os_is_readable((const void *)page)) /* the program may have put a guard page there */
        return false;
    for (size_t i = 0; i < os_page_size() / sizeof *page; i++)
        if (page[i])
            return true;
    return false;
}

static void judge_watched(void)
{
    /* Odd fractions of the block, so that a program that touches every nth page is not met. */
    for (size_t sample = 1; sample <= SAMPLED_PAGES; sample++) {
        uintptr_t address = (uintptr_t)watched + watched_size / 17 * (5 * sample - 1);
        if (!was_written((const uint64_t *)round_down(address, os_page_size()))) {
            poke(skips_left, patience);
            patience += patience < MOST_SKIPS;
            return;
        }
    }
    patience = 0;
    density_earn(CREDIT_PER_DENSE_BYTE * watched_size);
}

static void replace_watched(const void *only_if, const void *block, size_t size)
{
    lock_acquire(&density_lock);
    if (!only_if || watched == only_if) {
        if (watched)
            judge_watched();
        watched_size = size;
        publish(watched, block);
    }
    lock_release(&density_lock);
}

void density_watch(const void *block, size_t size)
{
    if (size <= SURELY_DENSE || credit >= MOST_CREDIT / 2)
        return;
    unsigned skips = peek(skips_left);
    if (skips)
        poke(skips_left, skips - 1);
    else
        replace_watched(NULL, block, size);
}

void density_unwatch(const void *block)
{
    if (unlikely(observe(watched) == block))
        replace_watched(block, NULL, 0);
}
