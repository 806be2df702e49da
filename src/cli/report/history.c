#include "cli/report/history.h"

#include <search.h>
#include <string.h>

/* No heap is larger, and sums of these stay far from overflow. */
#define MOST_IN_A_STACK ((uint64_t)1 << 56)

struct reader {
    struct history *history;
    void *stacks_by_number;
    uint64_t live_bytes, nanoseconds;
};

/* Numbers are sparse once a recording has been thinned. A key is the number over the stack's place.
 */
static int by_number(const void *left, const void *right)
{
    uintptr_t a = (uintptr_t)left >> 32;
    uintptr_t b = (uintptr_t)right >> 32;
    return (a > b) - (a < b);
}

static bool take_module(struct history *history, const struct module_entry *module)
{
    if (module->entry.bytes <= sizeof *module || module->entry.number >= MODULE_NUMBERS ||
        !module->entry.number || module->build_id_bytes > BUILD_ID_MOST_BYTES ||
        ((const char *)module)[module->entry.bytes - 1])
        return false;
    history->modules[module->entry.number] = module;
    return true;
}

static void take_stack(struct reader *reader, const struct entry_head *entry)
{
    struct history *history = reader->history;
    void *key = (void *)((uintptr_t)entry->number << 32 | history->stacks.count);
    if (*(void **)must_have(tsearch(key, &reader->stacks_by_number, by_number)) == key)
        LIST_ADD(history->stacks, (struct past_stack){(const stack_frame *)(entry + 1),
                                                      entry->bytes / sizeof(stack_frame) - 1, 0});
}

static bool take_change(struct reader *reader, const struct change_entry *change)
{
    void **key = tfind((void *)((uintptr_t)change->entry.number << 32), &reader->stacks_by_number,
                       by_number);
    if (!key || change->entry.bytes < sizeof *change || change->live.bytes > MOST_IN_A_STACK)
        return false;
    size_t place = (uint32_t)(uintptr_t)*key;
    struct past_stack *stack = &reader->history->stacks.items[place];
    reader->live_bytes += change->live.bytes - stack->live_bytes;
    stack->live_bytes = change->live.bytes;
    LIST_ADD(reader->history->changes, (struct past_change){place, change->live});
    return reader->live_bytes <= MOST_IN_A_STACK;
}

static bool take_moment(struct reader *reader, const struct moment_entry *moment)
{
    struct history *history = reader->history;
    if (moment->entry.bytes < sizeof *moment || moment->nanoseconds < reader->nanoseconds)
        return false;
    reader->nanoseconds = moment->nanoseconds;
    size_t number = LIST_ADD(history->moments,
                             (struct past_moment){(double)moment->nanoseconds / 1e9,
                                                  reader->live_bytes, moment->resident_bytes,
                                                  moment->heap_bytes, history->changes.count});
    if (reader->live_bytes > history->moments.items[history->peak].live_bytes)
        history->peak = number;
    return true;
}

/* False if it is damaged. Kinds that a later release may add are passed over. */
static bool take_entry(struct reader *reader, const struct entry_head *entry)
{
    struct history *history = reader->history;
    switch (entry->kind) {
    case ENTRY_MODULE:
        return take_module(history, (const struct module_entry *)entry);
    case ENTRY_STACK:
        take_stack(reader, entry);
        return true;
    case ENTRY_CHANGE:
        return take_change(reader, (const struct change_entry *)entry);
    case ENTRY_MOMENT:
        return take_moment(reader, (const struct moment_entry *)entry);
    case ENTRY_REFUSAL:
        history->refusal = entry->bytes >= sizeof *history->refusal ? (const void *)entry : NULL;
        history->refusal_seconds = (double)reader->nanoseconds / 1e9;
        return history->refusal;
    default:
        history->was_stopped |= entry->kind == ENTRY_STOP;
        history->has_exited |= entry->kind == ENTRY_EXIT;
        return true;
    }
}

static const char *header_problem(const struct recording_header *header, size_t size)
{
    if (!size)
        return "it is empty, and so not a memmgr recording";
    if (memcmp(header, RECORDING_MAGIC, min_size(size, RECORDING_MAGIC_BYTES)) != 0)
        return "it is not a memmgr recording; make one with 'memmgr run --record=FILE'";
    if (size >= offsetof(struct recording_header, header_bytes) &&
        header->version > RECORDING_VERSION)
        return "the recording is of a newer version than this memmgr can read";
    if (size < sizeof *header)
        return "the recording is cut short inside its header";
    if (!header->version || header->header_bytes < sizeof *header || header->header_bytes > size ||
        header->header_bytes % sizeof(struct entry_head) ||
        header->program[sizeof header->program - 1])
        return "the recording's header is damaged";
    return NULL;
}

static void keep_key(void *key)
{
    (void)key;
}

const char *history_read(struct history *history, const char *bytes, size_t size)
{
    *history = (struct history){.header = (const struct recording_header *)bytes};
    const char *problem = header_problem(history->header, size);
    if (problem)
        return problem;
    history->modules = zeroed(MODULE_NUMBERS, sizeof(void *));
    struct reader reader = {.history = history};
    size_t at = history->header->header_bytes;
    while (at < size) {
        const struct entry_head *entry = (const struct entry_head *)(bytes + at);
        if (!entry_is_whole(entry, size - at) || !take_entry(&reader, entry))
            break;
        at += entry->bytes;
    }
    tdestroy(reader.stacks_by_number, keep_key);
    history->unread_bytes = size - at;
    return history->moments.count ? NULL : "the recording is cut short before its first moment";
}

void history_free(struct history *history)
{
    free(history->modules);
    free(history->stacks.items);
    free(history->changes.items);
    free(history->moments.items);
}

void cursor_move(struct cursor *cursor, const struct history *history, size_t moment)
{
    while (cursor->changes_done < history->moments.items[moment].changes_end) {
        const struct past_change *change = &history->changes.items[cursor->changes_done++];
        cursor->live[change->stack] = change->live;
    }
}

struct cursor cursor_at(const struct history *history, size_t moment)
{
    struct cursor cursor = {zeroed(history->stacks.count, sizeof *cursor.live), 0};
    cursor_move(&cursor, history, moment);
    return cursor;
}

size_t moment_at(const struct history *history, double seconds)
{
    size_t low = 0;
    for (size_t high = history->moments.count - 1; low < high;) {
        size_t middle = (low + high + 1) / 2;
        if (history->moments.items[middle].seconds <= seconds)
            low = middle;
        else
            high = middle - 1;
    }
    return low;
}

size_t choose_moments(const struct history *history, size_t stretches, size_t *chosen)
{
    const struct past_moment *moments = history->moments.items;
    size_t last = history->moments.count - 1;
    size_t count = 0;
    chosen[count++] = 0;
    for (size_t stretch = 1, at = 1; stretch <= stretches && at < last; stretch++) {
        size_t end =
            last <= stretches
                ? at
                : moment_at(history, moments[last].seconds * (double)stretch / (double)stretches);
        if (stretch == stretches)
            end = last;
        size_t highest = at;
        for (; at <= end && at < last; at++)
            highest = moments[at].live_bytes > moments[highest].live_bytes ? at : highest;
        if (highest < at)
            chosen[count++] = highest;
    }
    if (last)
        chosen[count++] = last;
    return count;
}
