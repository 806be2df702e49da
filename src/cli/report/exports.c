#include "cli/report/exports.h"

#include "cli/names/shorten.h"
#include "cli/report/growth.h"

#include <string.h>

enum { TIMELINE_STRETCHES = 1000 };

void json_string(struct text *out, const char *string)
{
    text_print(out, string ? "\"" : "null");
    if (string) {
        text_json(out, string);
        text_print(out, "\"");
    }
}

void json_number(struct text *out, double number)
{
    char digits[32];
    (void)snprintf(digits, sizeof digits, "%.15g", number);
    text_print(out, "%s", digits);
}

void json_notes(struct text *out, const struct study *study)
{
    const char *comma = "";
    text_print(out, "[");
    if (study->history.unread_bytes && !study->is_running) {
        json_string(out, "The file is cut short or damaged, and was read up to there.");
        comma = ",";
    }
    for (size_t number = 0; number < MODULE_NUMBERS; number++) {
        const struct binary *binary = study->binaries[number];
        char *remark = binary && binary->places.count ? binary_remark(binary) : NULL;
        if (remark) {
            text_print(out, "%s", comma);
            json_string(out, remark);
            comma = ",";
        }
        free(remark);
    }
    text_print(out, "]");
}

static void write_frame(struct text *out, const struct call *call)
{
    text_print(out, "{\"function\":");
    json_string(out, call->function);
    text_print(out, ",\"file\":");
    json_string(out, call->file);
    if (call->line)
        text_print(out, ",\"line\":%u,\"module\":", call->line);
    else
        text_print(out, ",\"line\":null,\"module\":");
    json_string(out, call->place->binary ? call->place->binary->path : NULL);
    text_print(out, ",\"offset\":%zu}", call->place->offset);
}

static void write_holders(struct text *out, const struct study *study, size_t moment,
                          const double *growth)
{
    struct holder *holders = holders_at(study, moment);
    text_print(out, "[");
    for (const struct holder *holder = holders; holder->live.block_parts; holder++) {
        const struct named_stack *stack = &study->stacks[holder->stack];
        text_print(out, "%s{\"bytes\":%zu,\"blocks\":%zu,\"growing\":%s,\"frames\":[",
                   holder == holders ? "" : ",", holder->live.bytes, whole_blocks(holder->live),
                   growth[stack->site] > 0 ? "true" : "false");
        EACH(call, stack->calls) {
            text_print(out, call == stack->calls.items ? "" : ",");
            write_frame(out, *call);
        }
        text_print(out, "]}");
    }
    text_print(out, "]");
    free(holders);
}

void export_json(struct text *out, const struct study *study)
{
    const struct history *history = &study->history;
    text_print(out, "{\"pid\":%u,\"program\":", history->header->pid);
    json_string(out, history->header->program);
    text_print(out, ",\"ended\":%s,\"running\":%s,\"sample_rate\":%zu,\"peak_seconds\":",
               history->has_exited ? "true" : "false", study->is_running ? "true" : "false",
               history->header->sample_rate);
    json_number(out, history->moments.items[history->peak].seconds);
    text_print(out, ",\"notes\":");
    json_notes(out, study);

    size_t chosen[TIMELINE_STRETCHES + 2];
    size_t count = choose_moments(history, TIMELINE_STRETCHES, chosen);
    for (size_t i = 0; i < count; i++) {
        const struct past_moment *moment = &history->moments.items[chosen[i]];
        text_print(out, "%s{\"seconds\":", i ? "," : ",\"timeline\":[");
        json_number(out, moment->seconds);
        text_print(out, ",\"live_bytes\":%zu,\"resident_bytes\":%zu,\"heap_bytes\":%zu}",
                   moment->live_bytes, moment->resident_bytes, moment->heap_bytes);
    }
    double *growth = growth_of_sites(study);
    text_print(out, "],\"peak\":");
    write_holders(out, study, history->peak, growth);
    text_print(out, ",\"end\":");
    write_holders(out, study, history->moments.count - 1, growth);
    text_print(out, "}\n");
    free(growth);
}

void export_folded(struct text *out, const struct study *study, size_t moment)
{
    struct holder *holders = holders_at(study, moment);
    for (const struct holder *holder = holders; holder->live.block_parts; holder++) {
        const struct named_stack *stack = &study->stacks[holder->stack];
        for (size_t i = stack->calls.count; i-- > 0;) {
            char *name = call_name(stack->calls.items[i]);
            for (char *at = name; (at = strchr(at, ';'));)
                *at = ',';
            text_print(out, "%s%s", name, i ? ";" : "");
            free(name);
        }
        text_print(out, "%s %zu\n", stack->calls.count ? "" : "?", holder->live.bytes);
    }
    free(holders);
}

/* Two libraries may have had one address in turn, so each that can be moved gets a new one. */
static uint64_t shift_of(const struct module_entry *module)
{
    const uint64_t base = (uint64_t)1 << 46;
    return module && module->bias ? base + ((uint64_t)module->entry.number << 32) - module->bias
                                  : 0;
}

static void write_amounts(struct text *out, size_t blocks, size_t bytes)
{
    text_print(out, "%zu: %zu [%zu: %zu] @", blocks, bytes, blocks, bytes);
}

static void write_mappings(struct text *out, const struct study *study)
{
    enum { PAGE = 4096 };
    text_print(out, "\nMAPPED_LIBRARIES:\n");
    for (size_t number = 0; number < MODULE_NUMBERS; number++) {
        const struct module_entry *module = study->history.modules[number];
        if (!module || !study->binaries[number]->is_the_same)
            continue;
        char *path = printable(formatted("%s", module_path(module)));
        text_print(out, "%zx-%zx r-xp %08zx 00:00 %zu %s\n",
                   round_down(module->code.start + shift_of(module), PAGE),
                   round_up(module->code.end + shift_of(module), PAGE),
                   round_down(module->code.file_offset, PAGE), number, path);
        free(path);
    }
}

void export_pprof(struct text *out, const struct study *study, size_t moment)
{
    const struct history *history = &study->history;
    struct holder *holders = holders_at(study, moment);
    size_t blocks = 0;
    for (const struct holder *holder = holders; holder->live.block_parts; holder++)
        blocks += whole_blocks(holder->live);
    text_print(out, "heap profile: ");
    write_amounts(out, blocks, history->moments.items[moment].live_bytes);
    text_print(out, " heapprofile\n");
    for (const struct holder *holder = holders; holder->live.block_parts; holder++) {
        const struct past_stack *stack = &history->stacks.items[holder->stack];
        if (!stack->depth)
            continue;
        write_amounts(out, whole_blocks(holder->live), holder->live.bytes);
        for (const stack_frame *frame = stack->frames; frame < stack->frames + stack->depth;
             frame++)
            text_print(out, " 0x%zx",
                       frame_address(*frame) +
                           shift_of(history->modules[frame_module_number(*frame)]));
        text_print(out, "\n");
    }
    write_mappings(out, study);
    free(holders);
}
