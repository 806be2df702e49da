/* A history with its stacks named, and sorted into the sites in the program that they come from. */
#ifndef MEMMGR_STUDY_H
#define MEMMGR_STUDY_H

#include "cli/names/names.h"
#include "cli/report/history.h"

struct named_stack {
    LIST(const struct call *) calls; /* innermost first */
    /* The first that is the program's own, and no mere wrapper of malloc. */
    size_t site_call;
    size_t site; /* stacks have the same site if that call is the same */
};

struct study {
    struct history history;
    const char *path;
    bool is_running;
    struct binary **binaries;   /* by module number */
    struct named_stack *stacks; /* as in the history */
    size_t site_count;
};

/* Takes a study that has its history. */
void study_name_stacks(struct study *study);

struct holder {
    size_t stack;
    struct estimate live;
};

/* The stacks that hold anything at a moment, largest first, ended by one with no blocks. */
struct holder *holders_at(const struct study *study, size_t moment);
/* The same, of an amount for each stack. */
struct holder *holders_of(const struct study *study, const struct estimate *live);

/* NULL for a stack with no frames. */
static inline const struct call *site_of(const struct named_stack *stack)
{
    return stack->calls.count ? stack->calls.items[stack->site_call] : NULL;
}

static inline uint64_t whole_blocks(struct estimate live)
{
    return live.block_parts / BLOCK_PARTS + (live.block_parts % BLOCK_PARTS >= BLOCK_PARTS / 2);
}

#endif
