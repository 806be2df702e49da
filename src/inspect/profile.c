#include "inspect/profile.h"

#include "inspect/chance.h"
#include "inspect/config.h"

const struct sample_watcher *profile_watcher;
uint8_t profile_generation;
THREAD_LOCAL size_t bytes_to_sample;
LARGE_TABLE atomic_uint samples_near[1 << 14];

/* The readers scale the samples back up on the assumption that the gaps are exponential. */
static size_t next_gap(void)
{
    return (size_t)(chance_gap() * (double)options.profile_rate) + 1;
}

bool profile_wants(size_t size)
{
    if (options.profile_rate == 1)
        return true;
    if (unlikely(!bytes_to_sample))
        bytes_to_sample = next_gap();
    bool wanted = size >= bytes_to_sample;
    bytes_to_sample = wanted ? next_gap() : bytes_to_sample - size;
    return wanted;
}

/* 1 - e^-x: the series for a small share of x, and then doubled back up. */
static double chance_of_sample(double x)
{
    enum { HALVINGS = 12, CERTAIN_FROM = 20 };
    if (x > CERTAIN_FROM)
        return 1;
    x /= 1 << HALVINGS;
    double chance = x * (1 - x / 2 * (1 - x / 3));
    for (int i = 0; i < HALVINGS; i++)
        chance *= 2 - chance;
    return chance;
}

/* A sample stands for all the blocks like it that were passed over. */
static struct sample sample_of(struct record record)
{
    if (!record.sampled)
        return (struct sample){0};
    double size = (double)record.size;
    double blocks =
        options.profile_rate == 1 ? 1 : 1 / chance_of_sample(size / (double)options.profile_rate);
    return (struct sample){record.stack,
                           {(uint64_t)(blocks * size), (uint64_t)(blocks * BLOCK_PARTS)},
                           record.generation != profile_generation};
}

void profile_tell(struct record gone, struct record made)
{
    if (profile_watcher)
        profile_watcher->on_change(sample_of(gone), sample_of(made));
}

/* Two bands for each doubling keep a reader's error under half a percent. */
static struct band *band_of(struct record record)
{
    size_t size = record.size | 2;
    unsigned shift = floor_log2(size) - 1;
    return stack_band(record.stack,
                      options.profile_rate == 1 ? 1 : 2 * (size_t)shift + (size >> shift));
}

void profile_add(struct record record)
{
    ++*profile_filter(record.block);
    if (options.profile.length) {
        struct band *band = band_of(record);
        amount_add(&band->live, record.size);
        amount_add(&band->total, record.size);
    }
}

void profile_remove(struct record record)
{
    --*profile_filter(record.block);
    if (options.profile.length)
        amount_remove(&band_of(record)->live, record.size);
    if (profile_watcher)
        profile_watcher->before_free();
}

void profile_pass_time(void)
{
    if (profile_watcher)
        profile_watcher->on_time();
}

void profile_after_fork_in_child(void)
{
    bytes_to_sample = 0;
    profile_generation++;
}
