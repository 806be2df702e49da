/* The simulated arena: blocks with 12-byte headers, linked in address order inside a byte array.
 * docs/arena.md defines the language. Its layout is fixed, so this shares nothing with the core. */
#ifndef MEMMGR_ARENA_H
#define MEMMGR_ARENA_H

#include "os/basics.h"

#include <stdio.h>

enum { ARENA_MAX_BYTES = 256 << 20, MAP_MAX_LENGTH = 16 << 20, LINE_MAX_LENGTH = 4096 };
enum { ARENA_HEADER = 12, ARENA_WORD = 4 };

enum dialect { DIALECT_ECHO, DIALECT_CLASSIC };

/* Bytes [start, end), header included. */
struct arena_block {
    uint32_t start, end;
};

struct arena {
    enum dialect dialect;
    FILE *out;
    uint8_t *bytes; /* NULL while there is no arena */
    uint32_t size;
    bool has_head; /* echo keeps the head here; classic in the first word */
    uint32_t head;
    struct arena_block *blocks; /* as arena_read_list last found them */
    size_t count, capacity;
    char error[160];
};

/* Each command gets its numbers in order. It returns false, with `error` set, if it is refused. */
typedef bool arena_action(struct arena *arena, const uint32_t *numbers);

/* arena.c */
arena_action arena_initialize, arena_finalize, arena_alloc, arena_alloc_aligned, arena_free,
    arena_realloc, arena_fill;
__attribute__((format(printf, 2, 3))) bool arena_refuse(struct arena *arena, const char *format,
                                                        ...);
/* Walks the links into `blocks`. False if the list is damaged. */
bool arena_read_list(struct arena *arena);
/* The gap in front of block `number`; with the number of blocks, the gap after the last. */
struct arena_block arena_gap(const struct arena *arena, size_t number);

/* show.c */
arena_action arena_dump, arena_show_free, arena_show_usage, arena_show_allocations, arena_show_map;

/* script.c. Returns the exit status. If `interactive`, prompts, and goes on after an error. */
int arena_run_script(FILE *in, FILE *out, FILE *errors, enum dialect dialect, bool interactive);

#endif
