/* Picks blocks as samples, by bytes, and keeps their totals for each call stack. */
#ifndef MEMMGR_PROFILE_H
#define MEMMGR_PROFILE_H

#include "inspect/ledger.h"

/* Bytes that this thread will allocate before its next sample. */
extern THREAD_LOCAL size_t bytes_to_sample;

/* For each KiB of addresses, modulo the table, how many live samples start there. It lets most
 * frees pass without a look in the ledger. */
extern atomic_uint samples_near[1 << 14];

static ALWAYS_INLINE atomic_uint *profile_filter(const void *block)
{
    return &samples_near[(uintptr_t)block / KIB % COUNT_OF(samples_near)];
}

static ALWAYS_INLINE bool profile_may_hold(const void *block)
{
    return atomic_load_explicit(profile_filter(block), memory_order_relaxed);
}

/* Call once for each allocation. */
bool profile_wants(size_t size);
void profile_add(struct record record);
void profile_remove(struct record record);

/* Or every child would choose the same blocks. */
void profile_after_fork_in_child(void);

/* Hears of each sample that is made or freed, and with a NULL stack that time may have passed. It
 * is called with no lock held. Set it before the first sample. */
typedef void sample_watcher(struct stack *stack, struct estimate weight, bool is_new);
extern sample_watcher *profile_watcher;
void profile_pass_time(void);

#endif
