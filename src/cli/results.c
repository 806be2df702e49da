/* The figures of `memmgr compare`, as a table or as JSON. */
#include "cli/command.h"
#include "cli/compare.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

struct summary {
    double median, lowest, highest;
    double ratio;      /* to the baseline's median */
    bool within_noise; /* of the baseline */
};

static int by_value(const void *left, const void *right)
{
    return (*(const double *)left > *(const double *)right) -
           (*(const double *)left < *(const double *)right);
}

static struct summary summarise_alone(const double *samples, size_t count)
{
    double sorted[MAX_RUNS];
    memcpy(sorted, samples, count * sizeof *samples);
    qsort(sorted, count, sizeof *sorted, by_value);
    return (struct summary){(sorted[count / 2] + sorted[(count - 1) / 2]) / 2, sorted[0],
                            sorted[count - 1], 1, true};
}

/* A Mann-Whitney test at about 1%: does one side win more of the pairings than chance would give?
 * Three runs or fewer never show a difference, and four only if the two sides do not overlap. */
static bool differ(const double *samples, const double *baseline, size_t count)
{
    double lead = 0;
    for (size_t i = 0; i < count; i++)
        for (size_t j = 0; j < count; j++)
            lead += by_value(&samples[i], &baseline[j]) / 2.0;
    double runs = (double)count;
    return fabs(lead) > 2.3 * sqrt(runs * runs * (2 * runs + 1) / 12);
}

static struct summary summarise(const double *samples, const double *baseline, size_t count)
{
    struct summary summary = summarise_alone(samples, count);
    summary.ratio = summary.median / summarise_alone(baseline, count).median;
    summary.within_noise = !differ(samples, baseline, count) || fabs(summary.ratio - 1) < 0.01;
    return summary;
}

static const struct allocator *baseline_of(const struct allocator *allocators, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (allocators[i].standing == RANKED)
            return &allocators[i];
    return NULL;
}

static void print_ratio(struct summary summary, bool is_baseline)
{
    const char *term = getenv("TERM");
    const char *no_colour = getenv("NO_COLOR");
    bool coloured = !summary.within_noise && isatty(STDOUT_FILENO) && !(no_colour && *no_colour) &&
                    !(term && strcmp(term, "dumb") == 0);
    if (coloured)
        printf("\033[%dm", summary.ratio < 1 ? 32 : 31);
    printf("  %6.2f%s%c", summary.ratio, coloured ? "\033[0m" : "",
           summary.within_noise && !is_baseline ? '~' : ' ');
}

void results_print_table(const struct allocator *allocators, size_t count)
{
    const struct allocator *baseline = baseline_of(allocators, count);
    size_t width = strlen("allocator");
    for (size_t i = 0; i < count; i++)
        width = max_size(width, strlen(allocators[i].name));
    printf("%-*s  %11s  %7s  %6s   %11s  %6s\n", (int)width, "allocator", "time", "spread", "ratio",
           "peak memory", "ratio");
    bool any_noise = false;
    for (const struct allocator *row = allocators; row < allocators + count; row++) {
        printf("%-*s", (int)width, row->name);
        if (row->standing != RANKED || !baseline) {
            printf("  not ranked: %s\n", row->problem);
            continue;
        }
        struct summary time = summarise(row->seconds, baseline->seconds, row->runs);
        struct summary memory = summarise(row->peak_bytes, baseline->peak_bytes, row->runs);
        bool brief = summarise_alone(baseline->seconds, row->runs).median < 1;
        printf(brief ? "  %8.1f ms" : "  %9.3f s", brief ? time.median * 1e3 : time.median);
        printf("  %6.1f%%", 100 * (time.highest - time.lowest) / time.median);
        print_ratio(time, row == baseline);
        printf("  %7.1f MiB", memory.median / (double)MIB);
        print_ratio(memory, row == baseline);
        putchar('\n');
        any_noise |= row != baseline && (time.within_noise || memory.within_noise);
    }
    if (baseline)
        printf("\nMedians of %zu run%s. Ratios are to %s; lower is better. Spread is slowest less "
               "fastest.\n",
               baseline->runs, baseline->runs == 1 ? "" : "s", baseline->name);
    if (any_noise)
        printf("~ The difference from %s is within the noise.\n", baseline->name);
}

static void print_string(const char *before, const char *string)
{
    printf("%s\"", before);
    (void)fflush(stdout);
    struct text out = {.fd = STDOUT_FILENO};
    text_json(&out, string);
    text_flush(&out);
    putchar('"');
}

static void print_figures(const struct allocator *row, const struct allocator *baseline)
{
    struct summary time = summarise(row->seconds, baseline->seconds, row->runs);
    struct summary memory = summarise(row->peak_bytes, baseline->peak_bytes, row->runs);
    printf(",\"seconds\":%.6f,\"fastest_seconds\":%.6f,\"slowest_seconds\":%.6f,\"peak_rss_bytes\":"
           "%.0f"
           ",\"time_ratio\":%.4f,\"memory_ratio\":%.4f,\"time_within_noise\":%s,\"memory_within_"
           "noise\":%s",
           time.median, time.lowest, time.highest, memory.median, time.ratio, memory.ratio,
           time.within_noise ? "true" : "false", memory.within_noise ? "true" : "false");
}

void results_print_json(const struct allocator *allocators, size_t count, char **arguments)
{
    static const char *const standings[] = {"ok", "not loaded", "failed", "output differs"};
    const struct allocator *baseline = baseline_of(allocators, count);
    for (size_t i = 0; arguments[i]; i++)
        print_string(i ? "," : "{\"command\":[", arguments[i]);
    printf("],\"runs\":%zu", baseline ? baseline->runs : 0);
    print_string(",\"baseline\":", baseline ? baseline->name : "");
    for (const struct allocator *row = allocators; row < allocators + count; row++) {
        print_string(row == allocators ? ",\"allocators\":[{\"name\":" : ",{\"name\":", row->name);
        print_string(",\"status\":", standings[row->standing]);
        if (row->standing == RANKED && baseline)
            print_figures(row, baseline);
        else
            print_string(",\"seconds\":null,\"peak_rss_bytes\":null,\"problem\":", row->problem);
        putchar('}');
    }
    puts("]}");
}
