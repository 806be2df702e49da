#include "report/thinning.h"

#include <errno.h>
#include <string.h>

/* What the moments that are a matter of choice may take. It is shared out evenly over time. */
#define HISTORY_BYTES (8 * MIB)

enum { MOMENTS_SHIFT = 10 /* between 1,024 and 2,048 are kept */ };

/* A stack, as far as the old log has been read. */
struct replay {
    struct stack *stack;
    struct estimate live;
    uint64_t written_parts;
    struct replay *next_changed;
};

struct thinning {
    struct log *out;
    uint64_t peak_time, last_time;
    struct replay *stacks, *changed; /* number 0 ends the list */
    size_t stack_count;
    uint64_t next_time;
    size_t history_bytes;
    bool follows_peak;
};

static void take_change(struct thinning *thinning, const struct change_entry *change)
{
    if (change->entry.number - 1 >= thinning->stack_count)
        return;
    struct replay *replay = &thinning->stacks[change->entry.number];
    replay->live = change->live;
    if (!replay->next_changed) {
        replay->next_changed = thinning->changed;
        thinning->changed = replay;
    }
}

static void take_moment(struct thinning *thinning, const struct moment_entry *moment)
{
    uint64_t time = moment->nanoseconds;
    bool must_stay =
        time == thinning->peak_time || thinning->follows_peak || time == thinning->last_time;
    thinning->follows_peak = time == thinning->peak_time;
    bool has_room = thinning->history_bytes <= time / (thinning->last_time / HISTORY_BYTES + 1);
    if (!must_stay && (time < thinning->next_time || !has_room))
        return;
    /* A power of two, so that the next thinning keeps the same moments, or every other one. */
    uint64_t interval = (uint64_t)1 << excess(floor_log2(thinning->last_time | 1), MOMENTS_SHIFT);
    thinning->next_time = round_up(time + 1, interval);

    struct log *out = thinning->out;
    size_t before = out->bytes + out->waiting;
    while (thinning->changed != thinning->stacks) {
        struct replay *replay = thinning->changed;
        thinning->changed = replay->next_changed;
        replay->next_changed = NULL;
        if (replay->live.block_parts || replay->written_parts)
            log_change(out, replay->stack, replay->live);
        replay->written_parts = replay->live.block_parts;
    }
    log_append(out, moment, sizeof *moment);
    if (!must_stay)
        thinning->history_bytes += out->bytes + out->waiting - before;
}

/* Returns the bytes of the whole entries among these. */
static size_t take_entries(struct thinning *thinning, const char *bytes, size_t size)
{
    size_t done = 0;
    while (done < size) {
        const struct entry_head *entry = (const struct entry_head *)(bytes + done);
        if (!entry_is_whole(entry, size - done))
            break;
        if (entry->kind == ENTRY_CHANGE && entry->bytes == sizeof(struct change_entry))
            take_change(thinning, (const struct change_entry *)entry);
        else if (entry->kind == ENTRY_MOMENT && entry->bytes == sizeof(struct moment_entry))
            take_moment(thinning, (const struct moment_entry *)entry);
        else if (entry->kind == ENTRY_REFUSAL)
            log_append(thinning->out, entry, entry->bytes);
        done += entry->bytes;
    }
    return done;
}

static void copy_entries(struct thinning *thinning, const struct log *old)
{
    LARGE_TABLE static _Alignas(uint64_t) char piece[sizeof old->buffer];
    struct log *out = thinning->out;
    size_t at = sizeof(struct recording_header);
    if (file_read_at(old->fd, piece, at, 0) != (long)at)
        out->error = LOG_DISTURBED;
    log_append(out, piece, at);
    while (at < old->bytes && !out->error) {
        long size = file_read_at(old->fd, piece, sizeof piece, at);
        size_t done = size > 0 ? take_entries(thinning, piece, (size_t)size) : 0;
        if (!done)
            out->error = LOG_DISTURBED;
        at += done;
    }
    log_flush(out);
}

void thin_log(const struct log *old, struct log *thinned, uint64_t peak_time, uint64_t last_time)
{
    struct stack *newest = stack_newest();
    size_t table_bytes = round_up((newest->number + 1) * sizeof(struct replay), os_page_size());
    struct replay *stacks = os_map(table_bytes);
    if (!stacks) {
        thinned->error = ENOMEM;
        return;
    }
    for (struct stack *stack = newest; stack; stack = stack->older)
        stacks[stack->number].stack = stack;
    copy_entries(&(struct thinning){.out = thinned,
                                    .peak_time = peak_time,
                                    .last_time = last_time,
                                    .stacks = stacks,
                                    .changed = stacks,
                                    .stack_count = newest->number},
                 old);
    os_unmap(stacks, table_bytes);
}
