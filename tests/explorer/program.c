/* Workers allocate in episodes. An episode first runs undisturbed, which brings the heap into some
 * state, and then goes on with stalls. During a stall, a meddler does something that reaches into
 * other threads' state: it trims, forks, asks questions, or lets time pass.
 *
 * Each seed leaves out some features altogether, since one that is always on can hide another. */
#include "program.h"

#include "blocks.h"
#include "requests.h"
#include "scheduler.h"
#include "system_calls.h"

#include "../support/process.h"

#include <memmgr/memmgr.h>

#include <malloc.h>
#include <signal.h>

/* See heap/invariants.h. The releases that came before the explorer do not have it. */
__attribute__((weak)) void heap_check(bool is_quiescent);

enum { MOST_WORKERS = 5, MOST_IN_CROWD = 72, MOST_MEDDLERS = 2, SHARED_SLOTS = 1024 };

/* Some options and refusals make every call slow. Many short schedules find more than a long one.
 */
enum { MOST_STEPS = 1 << 24 };

enum meddling { TRIM, ASK, COUNT, PASS_TIME, FORK, REQUEST, CHECK, TUNE, MEDDLINGS };

static struct {
    bool meddles[MEDDLINGS];
    bool refuses_calls, changes_pages, shares_blocks, has_huge_blocks, has_short_threads;
    size_t calls_per_episode, slots_per_worker;
    size_t favourite_sizes[3];
} plan;

enum pattern { CYCLE, CHURN, GROW, SHRINK, PATTERNS };

struct episode {
    enum pattern pattern;
    size_t first_slot, slot_count;
    size_t size, spread, alignment;
    enum call call; /* CALLS: any */
    size_t step;
};

static size_t workers_waiting;
static bool may_start, is_over, is_forking;
static pthread_key_t late_key;

static size_t any_size(void)
{
    size_t kind = below(16);
    if (kind == 0 && plan.has_huge_blocks)
        return 8 * MIB + any_scale(64 * MIB);
    if (kind < 3)
        return 100 * KIB + any_scale(4 * MIB);
    return kind < 8 ? KIB + any_scale(127 * KIB) : 8 + below(any_scale(KIB));
}

static struct episode plan_episode(size_t worker)
{
    struct episode episode = {.pattern = one_in(2) ? CYCLE : (enum pattern)below(PATTERNS),
                              .size = one_in(3) ? any_size() : plan.favourite_sizes[below(3)],
                              .alignment = (size_t)16 << below(one_in(8) ? 18 : 9),
                              .call = one_in(3) ? (enum call)below(CALLS + 1) : MALLOC};
    episode.spread = one_in(2) ? 1 : any_scale(episode.size);
    bool is_shared = plan.shares_blocks && one_in(2);
    size_t most = is_shared ? SHARED_SLOTS : plan.slots_per_worker;
    size_t affordable = 32 * MIB / (episode.size + episode.alignment) + 2;
    most = most < affordable ? most : affordable;
    episode.slot_count = one_in(2) ? any_scale(most) : 1 + below(most < 512 ? most : 512);
    episode.first_slot = is_shared ? 0 : SHARED_SLOTS + worker * plan.slots_per_worker;
    return episode;
}

static void take_step(struct episode *episode)
{
    size_t step = episode->step++;
    if (totals.steps > MOST_STEPS)
        return;
    size_t slot = episode->first_slot + (episode->pattern == CHURN ? below(episode->slot_count)
                                                                   : step % episode->slot_count);
    if (episode->pattern == SHRINK || (episode->pattern == CYCLE && step / episode->slot_count % 2))
        block_free(slot);
    else
        block_make(slot, episode->call == CALLS ? (enum call)below(CALLS) : episode->call,
                   episode->size + below(episode->spread), episode->alignment);
    if (plan.changes_pages && episode->size > 100 * KIB && one_in(4))
        block_change_pages(slot);
}

/* Rare paths are taken where a program changes its ways, so the stalls often begin there. */
static void run_episode(size_t worker)
{
    struct episode episode = plan_episode(worker);
    size_t most = episode.size > 100 * KIB ? 64 : plan.calls_per_episode;
    size_t calm_steps = one_in(2) ? any_scale(most) : below(most);
    if (one_in(2))
        calm_steps -= calm_steps % (2 * episode.slot_count);
    scheduler_set_stalls(0);
    while (episode.step < calm_steps)
        take_step(&episode);
    if (one_in(2))
        episode.size += below(episode.size / 8 + 1);
    if (one_in(8))
        episode.call = (enum call)below(CALLS + 1);
    scheduler_set_stalls(4 * any_scale(256));
    for (size_t steps = any_scale(most < 512 ? most : 512); steps; steps--)
        take_step(&episode);
}

/* Runs after the library's own destructor, when the thread has no cache any more. */
static void allocate_late(void *unused)
{
    (void)unused;
    block_make(below(SHARED_SLOTS), (enum call)below(CALLS), any_size(), 64);
}

static void *work(void *number)
{
    size_t worker = (size_t)number;
    scheduler_set_stalls(one_in(2) ? 4 * any_scale(64) : 0);
    for (size_t calls = below(24); calls; calls--)
        block_make(SHARED_SLOTS + worker * plan.slots_per_worker, MALLOC, 24, 0);
    workers_waiting++;
    scheduler_wake(&workers_waiting, 1);
    while (!may_start)
        scheduler_sleep(&may_start, NEVER);
    size_t episodes = plan.has_short_threads ? 0 : any_scale(plan.calls_per_episode < 1024 ? 3 : 8);
    for (; episodes; episodes--)
        run_episode(worker);
    scheduler_set_stalls(0);
    for (size_t results = one_in(2) ? below(64) : 0, size = any_scale(KIB); results; results--)
        block_make(SHARED_SLOTS + worker * plan.slots_per_worker + results, MALLOC, size, 0);
    if (one_in(8))
        pthread_setspecific(late_key, &late_key);
    if (one_in(2))
        scheduler_set_stalls(4 * any_scale(64));
    return NULL;
}

static void check_heap(bool is_quiescent)
{
    if (heap_check)
        heap_check(is_quiescent);
}

static _Noreturn void be_child(void)
{
    blocks_after_fork_in_child();
    plan.calls_per_episode = 256;
    check_heap(false);
    run_episode(0);
    blocks_free_all();
    malloc_trim(0);
    run_episode(0);
    check_heap(false);
    _exit(0);
}

/* One at a time, since libc holds locks of its own across a fork. */
static void fork_and_wait(void)
{
    if (is_forking)
        return;
    is_forking = true;
    int pipe_ends[2];
    EXPECT(pipe(pipe_ends) == 0);
    pid_t child = fork();
    close(pipe_ends[1]);
    if (child == 0 && read(pipe_ends[0], &(char){0}, 1) == 0) /* until no other thread can run */
        be_child();
    close(pipe_ends[0]);
    expect_clean_exit(child);
    is_forking = false;
}

/* Upkeep runs inside the program's own calls. */
static void let_time_pass(void)
{
    for (size_t rounds = any_scale(4); rounds && totals.steps < MOST_STEPS; rounds--) {
        virtual_time += (50 + any_scale(400)) * 1000000;
        blocks_note_allocating(true);
        for (size_t calls = 0; calls < 300; calls++)
            free(malloc(32));
        blocks_note_allocating(false);
    }
}

static void tune(void)
{
    static const int parameters[] = {M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_MAX, M_ARENA_MAX};
    mallopt(parameters[below(COUNT_OF(parameters))], one_in(2) ? (int)below(3) : 1 << 24);
}

static void meddle_once(enum meddling how)
{
    memmgr_stats stats;
    if (how == TRIM)
        malloc_trim(0);
    else if (how == ASK)
        blocks_ask_about_newest();
    else if (how == COUNT)
        memmgr_get_stats(&stats, sizeof stats);
    else if (how == PASS_TIME)
        let_time_pass();
    else if (how == FORK && one_in(64))
        fork_and_wait();
    else if (how == REQUEST)
        (one_in(2) ? request_trim : request_recording)();
    else if (how == CHECK && one_in(16))
        check_heap(false);
    else if (how == TUNE && one_in(8))
        tune();
}

static void *meddle(void *unused)
{
    while (!is_over) {
        enum meddling how = (enum meddling)below(MEDDLINGS);
        while (!plan.meddles[how])
            how = (enum meddling)below(MEDDLINGS);
        scheduler_set_stalls(one_in(16) ? 8 * any_scale(128) : 0);
        meddle_once(how);
        scheduler_end_call();
        if (!is_over)
            scheduler_sleep(&stall_channel, NEVER);
    }
    return unused;
}

static int spawn(void *(*function)(void *), size_t argument)
{
    blocks_note_allocating(true);
    int thread = scheduler_spawn(function, (void *)argument);
    blocks_note_allocating(false);
    EXPECT(thread >= 0 || may_run_out);
    return thread;
}

static void join_all(const int *threads, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (threads[i] >= 0)
            scheduler_join(threads[i]);
}

/* The workers of a wave are all alive at once. */
static void run_wave(size_t count)
{
    int threads[MOST_IN_CROWD];
    size_t started = 0;
    workers_waiting = 0;
    may_start = one_in(4);
    for (size_t worker = 0; worker < count; worker++)
        started += (threads[worker] = spawn(work, worker)) >= 0;
    while (workers_waiting < started)
        scheduler_sleep(&workers_waiting, NEVER);
    may_start = true;
    scheduler_wake(&may_start, count);
    join_all(threads, count);
}

/* Checking mode holds freed blocks back, and the heap counts those as in use. */
static size_t bytes_in_use(void)
{
    memmgr_stats stats;
    memmgr_get_stats(&stats, sizeof stats);
    return getenv("MEMMGR_CHECK") && !getenv("MEMMGR_STATS") ? 0 : stats.live_bytes;
}

static size_t plan_program(void)
{
    plan.meddles[one_in(2) ? (size_t)TRIM : below(MEDDLINGS)] = true;
    for (size_t how = 0, odds = 2 + below(6); how < MEDDLINGS; how++)
        plan.meddles[how] |= one_in(odds);
    for (size_t i = 0; i < COUNT_OF(plan.favourite_sizes); i++)
        plan.favourite_sizes[i] = any_size();
    plan.changes_pages = one_in(4);
    plan.shares_blocks = one_in(2);
    plan.has_huge_blocks = one_in(8);
    bool is_crowd = one_in(3);
    plan.has_short_threads = is_crowd && one_in(2);
    size_t workers =
        is_crowd ? MOST_IN_CROWD / 2 + below(MOST_IN_CROWD / 2) : any_scale(MOST_WORKERS);
    plan.slots_per_worker =
        (size_t)(SLOTS - SHARED_SLOTS) / (size_t)(is_crowd ? MOST_IN_CROWD : MOST_WORKERS);
    plan.calls_per_episode = is_crowd ? 256 : getenv("MEMMGR_OUTPUT") ? 2048 : 512UL << below(8);
    return workers;
}

void program_prepare(void)
{
    may_run_out = plan.refuses_calls = one_in(3);
    if (plan.refuses_calls && one_in(4))
        refusals_begin();
}

void program_run(void)
{
    size_t at_first = bytes_in_use();
    size_t workers = plan_program();
    may_run_out |= getenv("MEMMGR_LIMIT") != NULL;
    struct sigaction action;
    if (sigaction(SIGUSR2, NULL, &action) == 0 && action.sa_handler != SIG_DFL)
        scheduler_use_signal(SIGUSR2);
    EXPECT(pthread_key_create(&late_key, allocate_late) == 0);
    int meddlers[MOST_MEDDLERS];
    size_t meddler_count = one_in(4) ? 2 : 1;
    for (size_t i = 0; i < meddler_count; i++)
        meddlers[i] = spawn(meddle, 0);
    for (size_t waves = workers > MOST_WORKERS ? 1 : any_scale(3); waves; waves--) {
        if (plan.refuses_calls)
            refusals_begin();
        run_wave(workers);
    }
    is_over = true;
    scheduler_wake(&stall_channel, meddler_count);
    join_all(meddlers, meddler_count);
    check_heap(true);
    blocks_free_all();
    refusals_end();
    if (bytes_in_use() != at_first)
        fail("blocks are lost: %zu bytes are in use after all were freed",
             bytes_in_use() - at_first);
    may_run_out = getenv("MEMMGR_LIMIT") != NULL;
    for (size_t size = 16; size < 8 * MIB; size *= 8)
        block_make(0, CALLOC, size, 0);
    block_free(0);
    malloc_trim(0);
    check_heap(true);
}
