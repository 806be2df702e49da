#include "cli/report/growth.h"

/* The run is cut into slices. A site grows steadily if it sets a new height in several of them,
 * also in the last third, and never falls far below the height that it has reached. */
enum {
    SLICES = 30,
    LEAST_RISES = 6,
    LAST_THIRD = SLICES * 2 / 3,
    MOST_FALL_SHARE = 4,
    NOISE_IN_SAMPLES = 4
};

struct trend {
    uint64_t now, highest, at_first_rise;
    size_t rises, first_rise, last_rise;
    bool has_fallen;
};

static void follow(struct trend *trend, size_t slice, uint64_t noise)
{
    if (trend->now > trend->highest) {
        if (!trend->rises++) {
            trend->first_rise = slice;
            trend->at_first_rise = trend->now;
        }
        trend->last_rise = slice;
        trend->highest = trend->now;
    }
    trend->has_fallen |= trend->highest - trend->now > trend->highest / MOST_FALL_SHARE + noise;
}

double *growth_of_sites(const struct study *study)
{
    const struct history *history = &study->history;
    double slice_seconds = last_moment(history)->seconds / SLICES;
    uint64_t noise = NOISE_IN_SAMPLES * history->header->sample_rate;
    struct trend *trends = zeroed(study->site_count, sizeof *trends);
    struct cursor cursor = cursor_at(history, 0);
    for (size_t slice = 1; slice <= SLICES; slice++) {
        cursor_move(&cursor, history,
                    slice == SLICES ? history->moments.count - 1
                                    : moment_at(history, slice_seconds * (double)slice));
        for (size_t site = 0; site < study->site_count; site++)
            trends[site].now = 0;
        for (size_t stack = 0; stack < history->stacks.count; stack++)
            trends[study->stacks[stack].site].now += cursor.live[stack].bytes;
        for (size_t site = 0; site < study->site_count; site++)
            follow(&trends[site], slice, noise);
    }
    double *rates = zeroed(study->site_count, sizeof *rates);
    for (size_t site = 0; site < study->site_count; site++) {
        struct trend trend = trends[site];
        uint64_t gain = excess(trend.now, trend.at_first_rise);
        if (trend.rises >= LEAST_RISES && trend.last_rise > LAST_THIRD && !trend.has_fallen &&
            gain > noise && gain > trend.now / MOST_FALL_SHARE)
            rates[site] = (double)gain / (slice_seconds * (double)(SLICES - trend.first_rise));
    }
    free(cursor.live);
    free(trends);
    return rates;
}
