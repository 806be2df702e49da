#include "inspect/inspect.h"

#include "heap/resize.h"
#include "inspect/check.h"
#include "inspect/config.h"
#include "inspect/profile.h"
#include "inspect/tally.h"

#include <string.h>

#define SPARSE_SAMPLES_FROM (16 * KIB)

enum { LEAK_STACK_DEPTH = 16 };

bool inspecting;
static bool tracking_all, has_sampled, sampling, hides_cells;
bool only_sampling;

static void choose_fast_path(void)
{
    bool is_sparse = options.profile_rate >= SPARSE_SAMPLES_FROM;
    if (tracking_all || (sampling && (options.counts || !is_sparse))) {
        threads_open_fast_path(FAST_PATH_SHUT);
    } else if (sampling) {
        poke(hides_cells, true);
        poke(only_sampling, true);
        threads_open_fast_path(FAST_PATH_TO_FREE_CELLS);
    } else {
        threads_open_fast_path(options.counts ? FAST_PATH_COUNTED : FAST_PATH_OPEN);
    }
}

void inspect_configure(char *const *environment)
{
    config_read(environment);
    tracking_all = options.check || options.leaks;
    has_sampled = sampling = options.profile.length || options.record.length;
    inspecting = tracking_all || options.counts || sampling;
    if (tracking_all || sampling)
        modules_start(false);
    choose_fast_path();
}

void inspect_begin_sampling(void)
{
    if (sampling)
        return;
    poke(hides_cells, !tracking_all);
    poke(has_sampled, true);
    publish(inspecting, true);
    publish(sampling, true);
    choose_fast_path();
}

void inspect_end_sampling(void)
{
    poke(sampling, options.profile.length || options.record.length);
    choose_fast_path();
}

/* Returns it, or none if there is no room. */
static struct record enter_record(struct record record)
{
    if (!ledger_add(record))
        return (struct record){0};
    if (options.leaks)
        amount_add(&record.stack->live, record.size);
    if (record.sampled)
        profile_add(record);
    return record;
}

static ALWAYS_INLINE void tell(struct record gone, struct record made)
{
    if (unlikely(gone.sampled || made.sampled))
        profile_tell(gone, made);
}

static ALWAYS_INLINE bool is_sampled(size_t size)
{
    return observe(sampling) && profile_wants(size);
}

/* While cells are freed unseen, a sample is made too large to be one. */
static ALWAYS_INLINE size_t size_to_ask(size_t size, size_t alignment, bool sampled)
{
    size_t largest_cell = alignment > HEAP_ALIGNMENT ? SLAB_BYTES : SMALL_MAX;
    return sampled && peek(hides_cells) ? max_size(size, largest_cell + 1) : size;
}

static ALWAYS_INLINE struct record remember(void *block, size_t size, bool sampled)
{
    if (likely(!sampled && !tracking_all))
        return (struct record){0};
    size_t depth = options.leaks ? LEAK_STACK_DEPTH : CHECK_STACK_DEPTH;
    /* The leak report groups by stack, so with it on all stacks are cut alike. */
    if (sampled && !options.leaks)
        depth = STACK_MAX_DEPTH;
    if (sampled && peek(hides_cells) && pools_find(block))
        block_stamp(block, block_size(block), BLOCK_WATCHED);
    return enter_record((struct record){block, stack_here(depth), size & RECORD_SIZE_MASK,
                                        profile_generation, sampled});
}

/* Before the heap has the block back, since another thread may then be given it at once. */
static ALWAYS_INLINE struct record forget(const void *block)
{
    if (likely(!tracking_all && !(peek(has_sampled) && profile_may_hold(block))))
        return (struct record){0};
    struct record record = ledger_remove(block);
    if (record.block && options.leaks)
        amount_remove(&record.stack->live, record.size);
    if (record.sampled)
        profile_remove(record);
    if (options.check && record.block)
        check_fence(record);
    else if (options.check)
        check_refuse_if_quarantined(block);
    return record;
}

static void *allocate_fenced(size_t size, size_t room, size_t alignment, bool zero)
{
    if (size > (size_t)PTRDIFF_MAX)
        return NULL;
    char *block = heap_allocate(room + FENCE_BYTES, alignment, zero);
    if (!block && check_drain())
        block = heap_allocate(size + FENCE_BYTES, alignment, zero);
    if (block)
        check_raise_fence(block, size);
    return block;
}

/* In checking mode a block's usable size is what was asked for: the fence follows. */
static ALWAYS_INLINE size_t size_of_new(const void *block, size_t requested)
{
    return options.check ? requested : vet(block, "malloc").size;
}

void *inspect_allocate(size_t size, size_t alignment, bool zero)
{
    /* The heap counts this call too, and then starts the countdown again. */
    if (unlikely(this_thread.countdown <= this_thread.upkeep_below))
        profile_pass_time();
    bool sampled = is_sampled(size);
    void *block = options.check
                      ? allocate_fenced(size, size, alignment, zero)
                      : heap_allocate(size_to_ask(size, alignment, sampled), alignment, zero);
    if (!block)
        return NULL;
    tell((struct record){0}, remember(block, size, sampled));
    if (options.counts)
        tally_allocation(size, size_of_new(block, size));
    return block;
}

void inspect_free(void *pointer, struct vetted block)
{
    struct record record = forget(pointer);
    bool fenced = options.check && record.block;
    if (options.counts)
        tally_free(fenced ? record.size : block.size);
    if (fenced)
        check_quarantine(record);
    else
        heap_free(pointer, block);
    tell(record, (struct record){0});
}

/* A small block always moves, to expose stale pointers. A larger one gets room to grow into, or a
 * program that grows it in small steps would spend its time copying. */
static void *reallocate_fenced(struct record old, struct vetted block, size_t size)
{
    bool is_small = size <= 4 * KIB;
    if (!is_small && size <= block.size - FENCE_BYTES && size > block.size / 2) {
        check_raise_fence(old.block, size);
        return old.block;
    }
    void *moved = allocate_fenced(size, is_small ? size : size + size / 8, HEAP_ALIGNMENT, false);
    if (moved) {
        memcpy(moved, old.block, min_size(old.size, size));
        check_quarantine(old);
    }
    return moved;
}

void *inspect_reallocate(void *pointer, struct vetted block, size_t size)
{
    struct record old = forget(pointer);
    bool fenced = options.check && old.block;
    bool sampled = is_sampled(size);
    void *moved = fenced
                      ? reallocate_fenced(old, block, size)
                      : heap_reallocate(pointer, block, size_to_ask(size, HEAP_ALIGNMENT, sampled));
    if (!moved) {
        if (old.block)
            enter_record(old);
        return NULL;
    }
    /* A block from before checking began stays outside it. */
    tell(old, fenced || !options.check ? remember(moved, size, sampled) : (struct record){0});
    if (options.counts)
        tally_reallocation(size, fenced ? old.size : block.size, size_of_new(moved, size));
    return moved;
}

size_t inspect_usable_size(const void *pointer, struct vetted block)
{
    struct record record = options.check ? ledger_find(pointer) : (struct record){0};
    return record.block ? record.size : block.size;
}

bool inspect_is_live(const void *pointer)
{
    if (!vet_is_live(pointer))
        return false;
    return !options.check || ledger_find(pointer).block || !check_is_quarantined(pointer);
}

void inspect_lock_for_fork(void)
{
    if (inspecting) {
        lock_acquire(&tally_lock);
        lock_acquire(&quarantine_lock);
        lock_acquire(&stacks_lock);
        lock_acquire(&modules_lock);
        ledger_lock_all();
    }
    heap_lock_for_fork();
}

void inspect_unlock_after_fork(bool in_child)
{
    heap_unlock_after_fork(in_child);
    if (in_child)
        profile_after_fork_in_child();
    if (inspecting) {
        ledger_unlock_all();
        lock_release(&modules_lock);
        lock_release(&stacks_lock);
        lock_release(&quarantine_lock);
        lock_release(&tally_lock);
    }
}
