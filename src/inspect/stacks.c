#include "inspect/stacks.h"

#include "inspect/store.h"
#include "inspect/unwind.h"

#include <string.h>

enum { BUCKET_BITS = 18 };

struct lock stacks_lock;
static struct stack unknown = {.number = 1};
static struct stack *newest = &unknown;
static struct stack **buckets;
static struct store store;

static struct stack *find(struct stack **bucket, const stack_frame *frames, size_t depth)
{
    struct stack *stack = observe(*bucket);
    while (stack &&
           (stack->depth != depth || memcmp(stack->frames, frames, depth * sizeof *frames) != 0))
        stack = stack->same_hash;
    return stack;
}

static struct stack *add(size_t hash, const stack_frame *frames, size_t depth)
{
    if (!buckets)
        publish(buckets, os_map(sizeof(void *) << BUCKET_BITS));
    if (!buckets)
        return &unknown;
    struct stack *stack = find(&buckets[hash], frames, depth);
    if (stack)
        return stack;
    if (!(stack = store_take(&store, sizeof *stack + depth * sizeof *frames)))
        return &unknown;
    stack->number = newest->number + 1;
    stack->older = newest;
    stack->same_hash = buckets[hash];
    stack->depth = depth;
    memcpy(stack->frames, frames, depth * sizeof *frames);
    publish(buckets[hash], stack);
    publish(newest, stack);
    return stack;
}

struct stack *stack_of(const stack_frame *frames, size_t depth)
{
    uint64_t mix = 0;
    for (size_t i = 0; i < depth; i++)
        mix = (mix << 7 | mix >> 57) + frames[i];
    size_t hash = hash_word(mix ^ mix >> 32, BUCKET_BITS);

    struct stack **table = observe(buckets);
    struct stack *stack = table ? find(&table[hash], frames, depth) : NULL;
    if (!stack) {
        lock_acquire(&stacks_lock);
        stack = add(hash, frames, depth);
        lock_release(&stacks_lock);
    }
    return stack;
}

struct stack *stack_here(size_t most)
{
    stack_frame frames[STACK_MAX_DEPTH];
    return stack_of(frames, unwind_stack(frames, most));
}

struct stack *stack_newest(void)
{
    return observe(newest);
}
