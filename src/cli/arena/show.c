/* The commands that print the arena. */
#include "cli/arena/arena.h"

enum { DUMP_LINE = 16, DUMP_HALF = 8, MAP_LINE = 80 };

bool arena_dump(struct arena *arena, const uint32_t *numbers)
{
    (void)numbers;
    for (uint32_t start = 0; start < arena->size; start += DUMP_LINE) {
        char line[3 * DUMP_LINE + 2] = "";
        char *end = line;
        for (uint32_t at = start; at < min_size(start + DUMP_LINE, arena->size); at++) {
            *end++ = "0123456789ABCDEF"[arena->bytes[at] >> 4];
            *end++ = "0123456789ABCDEF"[arena->bytes[at] & 0xF];
            *end++ = ' ';
            if (at - start == DUMP_HALF - 1)
                *end++ = ' ';
        }
        (void)fprintf(arena->out, "%08X\t%s\n", start, line);
    }
    if (arena->dialect == DIALECT_CLASSIC)
        (void)fprintf(arena->out, "%08X\n", arena->size);
    return true;
}

struct gaps {
    size_t count, bytes;
};

static struct gaps count_gaps(const struct arena *arena)
{
    struct gaps gaps = {0};
    for (size_t number = 0; number <= arena->count; number++) {
        struct arena_block gap = arena_gap(arena, number);
        gaps.count += gap.end > gap.start;
        gaps.bytes += gap.end - gap.start;
    }
    return gaps;
}

bool arena_show_free(struct arena *arena, const uint32_t *numbers)
{
    (void)numbers;
    if (!arena_read_list(arena))
        return false;
    struct gaps gaps = count_gaps(arena);
    (void)fprintf(arena->out, "%zu blocks (%zu bytes) free\n", gaps.count, gaps.bytes);
    return true;
}

bool arena_show_usage(struct arena *arena, const uint32_t *numbers)
{
    (void)numbers;
    if (!arena_read_list(arena))
        return false;
    struct gaps gaps = count_gaps(arena);
    size_t occupied = arena->size - gaps.bytes;
    size_t data = occupied - ARENA_WORD - ARENA_HEADER * arena->count;
    (void)fprintf(arena->out,
                  "%zu blocks (%zu bytes) used\n%zu%% efficiency\n%zu%% fragmentation\n",
                  arena->count, data, 100 * data / occupied,
                  arena->count ? 100 * sub_or_zero(gaps.count, 1) / arena->count : 0);
    return true;
}

bool arena_show_allocations(struct arena *arena, const uint32_t *numbers)
{
    (void)numbers;
    if (!arena_read_list(arena))
        return false;
    (void)fprintf(arena->out, "OCCUPIED %d bytes\n", ARENA_WORD);
    for (size_t number = 0; number <= arena->count; number++) {
        struct arena_block gap = arena_gap(arena, number);
        if (gap.end > gap.start)
            (void)fprintf(arena->out, "FREE %u bytes\n", gap.end - gap.start);
        if (number < arena->count)
            (void)fprintf(arena->out, "OCCUPIED %u bytes\n", arena->blocks[number].end - gap.end);
    }
    return true;
}

bool arena_show_map(struct arena *arena, const uint32_t *numbers)
{
    uint64_t length = numbers[0];
    if (length > MAP_MAX_LENGTH)
        return arena_refuse(arena, "a map of %u characters is over the limit of %d", numbers[0],
                            MAP_MAX_LENGTH);
    if (!arena_read_list(arena))
        return false;
    size_t number = 0;
    for (uint64_t i = 0; i < length; i++) {
        uint64_t from = i * arena->size / length;
        uint64_t to = ((i + 1) * arena->size + length - 1) / length;
        while (number < arena->count && arena->blocks[number].end <= from)
            number++;
        bool occupied =
            from < ARENA_WORD || (number < arena->count && arena->blocks[number].start < to);
        (void)fputc(occupied ? '*' : '.', arena->out);
        if ((i + 1) % MAP_LINE == 0 || i + 1 == length)
            (void)fputc('\n', arena->out);
    }
    return true;
}
