#include "inspect/chance.h"

#include "os/system.h"

static THREAD_LOCAL uint64_t state;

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

uint64_t chance_word(void)
{
    if (unlikely(!state))
        state = os_random() | 1;
    state ^= state << 13;
    state ^= state >> 7;
    state ^= state << 17;
    return state;
}

double chance_gap(void)
{
    const uint64_t range = (uint64_t)1 << 52;
    return natural_log(range) - natural_log(chance_word() % (range - range / MIB) + 1);
}

size_t chance_trials(size_t odds)
{
    /* -1 / ln(1 - 1 / odds), to a part in 200. */
    double scale = (double)odds - 0.5 - 1 / (10 * (double)odds);
    return odds == 1 ? 1 : (size_t)(chance_gap() * scale) + 1;
}

void chance_after_fork_in_child(void)
{
    state = 0;
}
