#include "cli/report/summary.h"

#include "cli/names/shorten.h"
#include "cli/report/growth.h"

#include <math.h>
#include <string.h>

enum {
    HOLDERS_SHOWN = 4,
    GROWERS_SHOWN = 3,
    REMARKS_SHOWN = 3,
    LEAST_PERCENT = 1,
    CALLERS_WIDTH = 70
};

/* The stacks of one site together. */
struct site_total {
    size_t largest_stack, stacks;
    uint64_t bytes;
    double growth;
};

static const struct binary *unnamed[REMARKS_SHOWN];

static struct short_text human_time(double seconds)
{
    static const struct {
        double seconds, below;
        const char *name;
    } units[] = {
        {1e-3, 1, "ms"}, {1, 120, "s"}, {60, 7200, "min"}, {3600, 172800, "h"}, {86400, 0, "days"}};
    size_t unit = 0;
    while (unit + 1 < COUNT_OF(units) && seconds >= units[unit].below)
        unit++;
    struct short_text result;
    (void)snprintf(result.text, sizeof result.text, "%.*f %s", unit > 0,
                   seconds / units[unit].seconds, units[unit].name);
    return result;
}

const char *summary_of_ending(const struct study *study)
{
    if (study->history.has_exited)
        return "The process exited";
    if (study->history.was_stopped)
        return "This is part of a run, as 'memmgr record' saw it";
    if (study->is_running)
        return "The process is still running";
    return "The process did not exit: it was killed, crashed or called exec, or this is a copy";
}

static void note_if_unnamed(const struct call *call)
{
    for (size_t i = 0; i < REMARKS_SHOWN && !call->function; i++) {
        if (!unnamed[i] || unnamed[i] == call->place->binary) {
            unnamed[i] = call->place->binary;
            return;
        }
    }
}

static void write_call(struct text *out, const char *lead, const struct call *call, char *text)
{
    text_print(out, "%s%s", lead, text);
    note_if_unnamed(call);
    free(text);
}

static void write_callers(struct text *out, const struct named_stack *stack, size_t other_stacks)
{
    size_t width = 0;
    for (size_t i = stack->site_call + 1; i < stack->calls.count; i++) {
        const struct call *call = stack->calls.items[i];
        if (call->is_standard)
            continue;
        char *name = call_name(call);
        if (width && width + strlen(name) > CALLERS_WIDTH) {
            free(name);
            break;
        }
        bool is_first = !width;
        width += strlen(name) + strlen(" < ");
        write_call(out, is_first ? "                        from " : " < ", call, name);
    }
    if (width && other_stacks)
        text_print(out, ", and %zu other path%s", other_stacks, other_stacks > 1 ? "s" : "");
    if (width)
        text_print(out, "\n");
}

static void write_site(struct text *out, const struct study *study, struct site_total site,
                       const char *measure)
{
    const struct named_stack *stack = &study->stacks[site.largest_stack];
    text_print(out, "  %8s %-11s ", human_bytes(site.bytes).text, measure);
    if (site_of(stack))
        write_call(out, "", site_of(stack), call_text(site_of(stack)));
    text_print(out, site_of(stack) ? "\n" : "(no stack was recorded)\n");
    write_callers(out, stack, site.stacks - 1);
}

static int by_bytes(const void *left, const void *right)
{
    uint64_t a = ((const struct site_total *)left)->bytes;
    uint64_t b = ((const struct site_total *)right)->bytes;
    return (a < b) - (a > b);
}

/* Largest first, ended by one with no bytes. */
static struct site_total *sites_at(const struct study *study, size_t moment, const double *growth)
{
    struct site_total *sites = zeroed(study->site_count, sizeof *sites);
    struct holder *holders = holders_at(study, moment);
    for (const struct holder *holder = holders; holder->live.block_parts; holder++) {
        size_t number = study->stacks[holder->stack].site;
        if (!sites[number].stacks++)
            sites[number] = (struct site_total){holder->stack, 1, 0, growth[number]};
        sites[number].bytes += holder->live.bytes;
    }
    free(holders);
    qsort(sites, study->site_count, sizeof *sites, by_bytes);
    return sites;
}

/* A block is sampled before it is filled, so the next moment knows better what a peak cost. */
static struct past_moment settled(const struct history *history, size_t number)
{
    struct past_moment moment = history->moments.items[number];
    if (number + 1 < history->moments.count) {
        moment.resident_bytes =
            max_size(moment.resident_bytes, history->moments.items[number + 1].resident_bytes);
        moment.heap_bytes =
            max_size(moment.heap_bytes, history->moments.items[number + 1].heap_bytes);
    }
    return moment;
}

static void write_moment(struct text *out, const struct study *study, const char *title,
                         size_t number, const double *growth)
{
    struct past_moment moment = settled(&study->history, number);
    uint64_t in_heap =
        min_size(max_size(moment.heap_bytes, moment.live_bytes), moment.resident_bytes);
    text_print(out, "\n%s, after %s: %s live, %s resident\n", title,
               human_time(moment.seconds).text, human_bytes(moment.live_bytes).text,
               human_bytes(moment.resident_bytes).text);
    text_print(
        out, "  The program holds %s, the allocator holds %s more, and %s is outside the heap.\n",
        human_bytes(moment.live_bytes).text, human_bytes(excess(in_heap, moment.live_bytes)).text,
        human_bytes(moment.resident_bytes - in_heap).text);
    struct site_total *sites = sites_at(study, number, growth);
    for (size_t i = 0; i < HOLDERS_SHOWN && sites[i].bytes; i++) {
        double percent = 100 * (double)sites[i].bytes / (double)moment.live_bytes;
        char share[16];
        (void)snprintf(share, sizeof share, "%3.0f%%", percent);
        if (percent >= LEAST_PERCENT)
            write_site(out, study, sites[i], share);
    }
    free(sites);
}

static void write_growth(struct text *out, const struct study *study, const double *growth)
{
    struct site_total *sites = sites_at(study, study->history.moments.count - 1, growth);
    size_t shown = 0;
    for (const struct site_total *site = sites; site->bytes && shown < GROWERS_SHOWN; site++) {
        if (site->growth <= 0)
            continue;
        bool is_slow = site->growth < (double)KIB;
        char rate[48];
        text_format(rate, sizeof rate, "+%s/%s",
                    human_bytes((size_t)fmin(site->growth * (is_slow ? 3600 : 1), 1e18)).text,
                    is_slow ? "h" : "s");
        if (!shown++)
            text_print(out, "\nGrowing steadily:\n");
        write_site(out, study, *site, rate);
    }
    if (!shown)
        text_print(out, "\nNothing grew steadily.\n");
    free(sites);
}

static void write_remarks(struct text *out, const struct study *study)
{
    size_t rate = study->history.header->sample_rate;
    text_print(out, "\nSizes are estimates, from one sample in every %s allocated.\n",
               human_bytes(rate).text);
    if (study->history.unread_bytes && !study->is_running)
        text_print(out, "The file is cut short or damaged: its last %zu bytes were not read.\n",
                   study->history.unread_bytes);
    for (size_t i = 0; i < REMARKS_SHOWN && unnamed[i]; i++) {
        char *remark = binary_remark(unnamed[i]);
        text_print(out, "%s\n", remark);
        free(remark);
    }
}

void summary_write(struct text *out, const struct study *study)
{
    const struct history *history = &study->history;
    char *program = printable(formatted("%s", history->header->program));
    text_print(out, "memmgr: %s of %s (pid %u)\n%s.\n",
               human_time(last_moment(history)->seconds).text, program, history->header->pid,
               summary_of_ending(study));
    free(program);
    if (history->refusal)
        text_print(out, "After %s, MEMMGR_LIMIT of %s refused a request for %s.\n",
                   human_time(history->refusal_seconds).text,
                   human_bytes(history->refusal->limit).text,
                   human_bytes(history->refusal->request).text);
    double *growth = growth_of_sites(study);
    write_moment(out, study, "At the peak", history->peak, growth);
    write_moment(out, study, "At the end", history->moments.count - 1, growth);
    write_growth(out, study, growth);
    write_remarks(out, study);
    free(growth);
}
