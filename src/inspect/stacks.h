/* Each distinct call stack, stored once, with totals of the blocks that it has allocated. */
#ifndef MEMMGR_STACKS_H
#define MEMMGR_STACKS_H

#include "inspect/modules.h"

#include <stdatomic.h>

enum { STACK_MAX_DEPTH = 64 };

struct amount {
    atomic_size_t blocks, bytes;
};

struct stack {
    struct stack *older, *same_hash;
    struct amount live;                        /* every block: for MEMMGR_LEAKS */
    struct amount sampled_live, sampled_total; /* for MEMMGR_PROFILE */
    /* For MEMMGR_RECORD, under the recorder's lock. */
    struct estimate estimate;
    uint64_t written_bytes;
    struct stack *next_changed; /* NULL if it has not changed */
    uint32_t known_to_log;

    uint32_t number; /* from 1, in order of age */
    size_t depth;
    stack_frame frames[];
};

/* The stack of the current call, cut to a depth. If memory has run out, one with no frames. */
struct stack *stack_here(size_t most);
struct stack *stack_of(const stack_frame *frames, size_t depth);
/* Follow `older` for the rest. Safe without a lock: stacks are never removed. */
struct stack *stack_newest(void);

extern struct lock stacks_lock;

static inline void amount_add(struct amount *amount, size_t bytes)
{
    amount->blocks++;
    amount->bytes += bytes;
}

static inline void amount_remove(struct amount *amount, size_t bytes)
{
    amount->blocks--;
    amount->bytes -= bytes;
}

#endif
