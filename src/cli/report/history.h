/* A recording, read into memory. */
#ifndef MEMMGR_HISTORY_H
#define MEMMGR_HISTORY_H

#include "cli/list.h"
#include "text/recording.h"

struct past_stack {
    const stack_frame *frames;
    size_t depth;
    uint64_t live_bytes; /* only while reading */
};

struct past_change {
    size_t stack;
    struct estimate live;
};

struct past_moment {
    double seconds;
    uint64_t live_bytes, resident_bytes, heap_bytes;
    size_t changes_end;
};

/* It points into the bytes that it was read from. */
struct history {
    const struct recording_header *header;
    const struct module_entry **modules; /* by number; NULL for those that it lacks */
    LIST(struct past_stack) stacks;
    LIST(struct past_change) changes;
    LIST(struct past_moment) moments; /* at least one */
    size_t peak;                      /* a moment's number */
    const struct refusal_entry *refusal;
    double refusal_seconds;
    bool has_exited, was_stopped;
    size_t unread_bytes; /* cut short or damaged */
};

enum { MODULE_NUMBERS = 1 << 16 };

/* Takes any bytes, aligned as malloc aligns. Returns NULL, or why they are not a recording. */
const char *history_read(struct history *history, const char *bytes, size_t size);
void history_free(struct history *history);

/* What each stack holds at some moment. It only moves forward. */
struct cursor {
    struct estimate *live;
    size_t changes_done;
};

struct cursor cursor_at(const struct history *history, size_t moment);
void cursor_move(struct cursor *cursor, const struct history *history, size_t moment);

/* The last moment at or before a time, or else the first. */
size_t moment_at(const struct history *history, double seconds);

/* Moments spread over the time, in order: the first, the last, and the highest of each stretch.
 * Returns how many, at most `stretches` + 2. */
size_t choose_moments(const struct history *history, size_t stretches, size_t *chosen);

static inline const struct past_moment *last_moment(const struct history *history)
{
    return &history->moments.items[history->moments.count - 1];
}

static inline const char *module_path(const struct module_entry *module)
{
    return (const char *)(module + 1);
}

#endif
