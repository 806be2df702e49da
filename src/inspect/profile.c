#include "inspect/profile.h"

#include "inspect/config.h"
#include "inspect/proc.h"

THREAD_LOCAL size_t bytes_to_sample;
static THREAD_LOCAL uint64_t random_state;
LARGE_TABLE atomic_uint samples_near[1 << 14];

/* ln(value), to six digits, without libm. */
static double natural_log(uint64_t value)
{
    const double ln_2 = 0.6931471805599453;
    unsigned exponent = floor_log2(value);
    double mantissa = (double)value / (double)((uint64_t)1 << exponent);
    double ratio = (mantissa - 1) / (mantissa + 1);
    double sum = 0;
    for (int power = 11; power > 0; power -= 2)
        sum = sum * ratio * ratio + 2.0 / power;
    return exponent * ln_2 + sum * ratio;
}

/* The readers scale the samples back up on the assumption that the gaps are exponential. */
static size_t next_gap(void)
{
    const uint64_t range = (uint64_t)1 << 52;
    random_state ^= random_state << 13;
    random_state ^= random_state >> 7;
    random_state ^= random_state << 17;
    double gap = natural_log(range) - natural_log(random_state % (range - range / MIB) + 1);
    return (size_t)(gap * (double)options.profile_rate) + 1;
}

bool profile_wants(size_t size)
{
    if (options.profile_rate == 1)
        return true;
    if (unlikely(!random_state)) {
        random_state = os_random() | 1;
        bytes_to_sample = next_gap();
    }
    bool wanted = size >= bytes_to_sample;
    bytes_to_sample = wanted ? next_gap() : bytes_to_sample - size;
    return wanted;
}

void profile_add(struct record record)
{
    ++*profile_filter(record.block);
    amount_add(&record.stack->sampled_live, record.size);
    amount_add(&record.stack->sampled_total, record.size);
}

void profile_remove(struct record record)
{
    --*profile_filter(record.block);
    amount_remove(&record.stack->sampled_live, record.size);
}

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

void profile_write(struct text *out, const void *unused)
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
            text_print(out, " 0x%zx", stack->frames[i]);
        text_print(out, "\n");
    }
    text_print(out, "\nMAPPED_LIBRARIES:\n");
    proc_copy_maps(out);
}
