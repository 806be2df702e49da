/* The commands that change the arena. */
#include "cli/arena/arena.h"

#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

enum { NEXT_AT = 0, PREVIOUS_AT = 4, SIZE_AT = 8 };

bool arena_refuse(struct arena *arena, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(arena->error, sizeof arena->error, format, arguments);
    va_end(arguments);
    return false;
}

static bool is_classic(const struct arena *arena)
{
    return arena->dialect == DIALECT_CLASSIC;
}

static uint32_t read_word(const struct arena *arena, uint32_t at)
{
    uint32_t word = 0;
    for (unsigned i = 0; i < ARENA_WORD; i++)
        word |= (uint32_t)arena->bytes[at + i] << 8 * i;
    return word;
}

static void write_word(struct arena *arena, uint32_t at, uint32_t word)
{
    for (unsigned i = 0; i < ARENA_WORD; i++)
        arena->bytes[at + i] = (uint8_t)(word >> 8 * i);
}

/* What the `size` field counts besides the data. */
static uint32_t size_bias(const struct arena *arena)
{
    return is_classic(arena) ? ARENA_HEADER : 0;
}

struct arena_block arena_gap(const struct arena *arena, size_t number)
{
    uint32_t base = is_classic(arena) ? ARENA_WORD : 0;
    return (struct arena_block){number ? arena->blocks[number - 1].end : base,
                                number < arena->count ? arena->blocks[number].start : arena->size};
}

static bool list_block(struct arena *arena, uint32_t at)
{
    const char *damage = "the list is damaged: the block at";
    uint32_t lowest = arena_gap(arena, arena->count).start;
    if (at < lowest)
        return arena_refuse(arena, "%s %u starts before %u, inside what precedes it", damage, at,
                            lowest);
    if ((uint64_t)at + ARENA_HEADER > arena->size)
        return arena_refuse(arena, "%s %u lies past the end of the arena", damage, at);
    uint32_t size = read_word(arena, at + SIZE_AT);
    uint64_t end = (uint64_t)at + ARENA_HEADER + size - size_bias(arena);
    if (size < size_bias(arena))
        return arena_refuse(arena, "%s %u has size %u, less than its header", damage, at, size);
    if (end > arena->size)
        return arena_refuse(arena, "%s %u has size %u, which ends past the arena", damage, at,
                            size);
    if (arena->count == arena->capacity) {
        struct arena_block *more = reallocarray(arena->blocks, 2 * arena->count + 1, sizeof *more);
        if (!more)
            return arena_refuse(arena, "out of memory");
        arena->blocks = more;
        arena->capacity = 2 * arena->count + 1;
    }
    arena->blocks[arena->count++] = (struct arena_block){at, (uint32_t)end};
    return true;
}

bool arena_read_list(struct arena *arena)
{
    arena->count = 0;
    uint32_t at = is_classic(arena) ? read_word(arena, 0) : arena->head;
    for (bool more = is_classic(arena) ? at : arena->has_head; more; more = at) {
        if (!list_block(arena, at))
            return false;
        at = read_word(arena, at + NEXT_AT);
    }
    return true;
}

/* 0, which is also the link for "none", if there is no such block. */
static uint32_t start_of(const struct arena *arena, size_t number)
{
    return number < arena->count ? arena->blocks[number].start : 0;
}

/* Sets the link that leads to place `number` in the list. */
static void link_forward(struct arena *arena, size_t number, uint32_t to, bool exists)
{
    if (number) {
        write_word(arena, start_of(arena, number - 1) + NEXT_AT, to);
    } else if (is_classic(arena)) {
        write_word(arena, 0, to);
    } else {
        arena->head = to;
        arena->has_head = exists;
    }
}

static void link_back(struct arena *arena, size_t number, uint32_t to)
{
    if (number < arena->count)
        write_word(arena, start_of(arena, number) + PREVIOUS_AT, to);
}

/* Returns the new block's data index, or 0. */
static uint32_t place(struct arena *arena, uint32_t size, uint32_t alignment)
{
    for (size_t number = 0; number <= arena->count; number++) {
        struct arena_block gap = arena_gap(arena, number);
        if (gap.end - gap.start < ARENA_HEADER)
            continue;
        uint64_t data =
            ((uint64_t)gap.start + ARENA_HEADER + alignment - 1) / alignment * alignment;
        if (data + size > gap.end)
            continue;
        uint32_t at = (uint32_t)data - ARENA_HEADER;
        write_word(arena, at + NEXT_AT, start_of(arena, number));
        write_word(arena, at + PREVIOUS_AT, start_of(arena, number - 1));
        write_word(arena, at + SIZE_AT, size + size_bias(arena));
        link_forward(arena, number, at, true);
        link_back(arena, number, at);
        return (uint32_t)data;
    }
    return 0;
}

/* The number of the block with this data index, or the number of blocks. */
static size_t number_of(const struct arena *arena, uint32_t data)
{
    size_t number = 0;
    while (number < arena->count && arena->blocks[number].start + ARENA_HEADER != data)
        number++;
    return number;
}

static bool find_live(struct arena *arena, uint32_t data, size_t *number)
{
    if (!arena_read_list(arena))
        return false;
    *number = number_of(arena, data);
    return *number < arena->count ||
           arena_refuse(arena, "%u is not the data index of a live block", data);
}

static void unlink_block(struct arena *arena, size_t number)
{
    struct arena_block block = arena->blocks[number];
    link_forward(arena, number, start_of(arena, number + 1), number + 1 < arena->count);
    link_back(arena, number + 1, start_of(arena, number - 1));
    if (!is_classic(arena))
        memset(arena->bytes + block.start, 0, block.end - block.start);
    arena->count--;
    memmove(&arena->blocks[number], &arena->blocks[number + 1],
            (arena->count - number) * sizeof block);
}

bool arena_finalize(struct arena *arena, const uint32_t *numbers)
{
    (void)numbers;
    free(arena->bytes);
    free(arena->blocks);
    *arena = (struct arena){.dialect = arena->dialect, .out = arena->out};
    return true;
}

bool arena_initialize(struct arena *arena, const uint32_t *numbers)
{
    uint32_t size = numbers[0];
    if (size > ARENA_MAX_BYTES)
        return arena_refuse(arena, "an arena of %u bytes is over the limit of %d", size,
                            ARENA_MAX_BYTES);
    if (is_classic(arena) && size < ARENA_WORD)
        return arena_refuse(arena, "a classic arena needs at least 4 bytes, for the head");
    uint8_t *bytes = calloc(1, max_size(size, 1));
    if (!bytes)
        return arena_refuse(arena, "out of memory for an arena of %u bytes", size);
    arena_finalize(arena, NULL);
    arena->bytes = bytes;
    arena->size = size;
    return true;
}

bool arena_alloc_aligned(struct arena *arena, const uint32_t *numbers)
{
    if (numbers[1] == 0)
        return arena_refuse(arena, "the alignment must not be 0");
    if (!arena_read_list(arena))
        return false;
    (void)fprintf(arena->out, "%u\n", place(arena, numbers[0], numbers[1]));
    return true;
}

bool arena_alloc(struct arena *arena, const uint32_t *numbers)
{
    return arena_alloc_aligned(arena, (const uint32_t[]){numbers[0], 1});
}

bool arena_free(struct arena *arena, const uint32_t *numbers)
{
    size_t number;
    if (!find_live(arena, numbers[0], &number))
        return false;
    unlink_block(arena, number);
    return true;
}

bool arena_realloc(struct arena *arena, const uint32_t *numbers)
{
    size_t number;
    if (!find_live(arena, numbers[0], &number))
        return false;
    size_t kept = min_size(arena->blocks[number].end - numbers[0], numbers[1]);
    uint8_t *saved = malloc(kept + 1);
    if (!saved)
        return arena_refuse(arena, "out of memory");
    memcpy(saved, arena->bytes + numbers[0], kept);
    unlink_block(arena, number);
    uint32_t data = place(arena, numbers[1], 1);
    if (data)
        memcpy(arena->bytes + data, saved, kept);
    free(saved);
    (void)fprintf(arena->out, "%u\n", data);
    return true;
}

bool arena_fill(struct arena *arena, const uint32_t *numbers)
{
    uint32_t index = numbers[0];
    size_t left = numbers[1];
    if (numbers[2] > UINT8_MAX)
        return arena_refuse(arena, "the value %u is not a byte (0 to 255)", numbers[2]);
    if (is_classic(arena)) {
        if (index + left > arena->size)
            return arena_refuse(arena, "%zu bytes from %u reach past the end of the arena, at %u",
                                left, index, arena->size);
        memset(arena->bytes + index, (int)numbers[2], left);
        return true;
    }
    if (!arena_read_list(arena))
        return false;
    for (size_t number = number_of(arena, index); number < arena->count && left; number++) {
        uint32_t data = arena->blocks[number].start + ARENA_HEADER;
        size_t bytes = min_size(left, arena->blocks[number].end - data);
        memset(arena->bytes + data, (int)numbers[2], bytes);
        left -= bytes;
    }
    return true;
}
