#include "inspect/profile.h"

#include "inspect/config.h"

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
