#include "report/pprof.h"

#include "inspect/config.h"
#include "inspect/proc.h"
#include "inspect/stacks.h"

struct line {
    size_t live_blocks, live_bytes, total_blocks, total_bytes;
};

/* pprof rejects bytes with no blocks, which a race with another thread could otherwise show. */
static struct line line_of(const struct stack *stack)
{
    size_t live = stack->sampled_live.blocks;
    size_t total = stack->sampled_total.blocks;
    return (struct line){live, live ? stack->sampled_live.bytes : 0, total,
                         total ? stack->sampled_total.bytes : 0};
}

static void write_line(struct text *out, struct line line)
{
    text_print(out, "%zu: %zu [%zu: %zu] @", line.live_blocks, line.live_bytes, line.total_blocks,
               line.total_bytes);
}

void pprof_write(struct text *out, const void *unused)
{
    (void)unused;
    const struct stack *newest = stack_newest();
    struct line sum = {0};
    for (const struct stack *stack = newest; stack; stack = stack->older) {
        struct line line = line_of(stack);
        sum =
            (struct line){sum.live_blocks + line.live_blocks, sum.live_bytes + line.live_bytes,
                          sum.total_blocks + line.total_blocks, sum.total_bytes + line.total_bytes};
    }
    text_print(out, "heap profile: ");
    write_line(out, sum);
    if (options.profile_rate == 1)
        text_print(out, " heapprofile\n");
    else
        text_print(out, " heap_v2/%zu\n", options.profile_rate);

    for (const struct stack *stack = newest; stack; stack = stack->older) {
        struct line line = line_of(stack);
        if (!line.total_blocks || !stack->depth)
            continue;
        write_line(out, line);
        for (size_t i = 0; i < stack->depth; i++)
            text_print(out, " 0x%zx", frame_address(stack->frames[i]));
        text_print(out, "\n");
    }
    text_print(out, "\nMAPPED_LIBRARIES:\n");
    proc_copy_maps(out);
}
