#include "cli/report/page.h"

#include "cli/report/exports.h"
#include "cli/report/summary.h"

#include <search.h>
#include <string.h>

/* The build makes this of page.html. */
extern const char page_template[];

/* These keep the page to a few MiB. What the other stacks hold is shown as one. */
enum { STRETCHES = 200, MOST_STACKS = 2000 };

struct page {
    struct text *out;
    const struct study *study;
    size_t moments[STRETCHES + 2], moment_count;
    struct holder *stacks; /* by the most that each held */
    size_t stack_count;
    LIST(const struct call *) calls;
};

static void choose_stacks(struct page *page)
{
    const struct history *history = &page->study->history;
    struct estimate *most = zeroed(history->stacks.count, sizeof *most);
    struct cursor cursor = cursor_at(history, 0);
    for (size_t i = 0; i < page->moment_count; i++) {
        cursor_move(&cursor, history, page->moments[i]);
        for (size_t stack = 0; stack < history->stacks.count; stack++)
            if (cursor.live[stack].bytes > most[stack].bytes)
                most[stack] = cursor.live[stack];
    }
    page->stacks = holders_of(page->study, most);
    while (page->stack_count < MOST_STACKS && page->stacks[page->stack_count].live.block_parts)
        page->stack_count++;
    free(cursor.live);
    free(most);
}

struct numbered_call {
    const struct call *call;
    size_t number;
};

static int by_call(const void *left, const void *right)
{
    uintptr_t a = (uintptr_t)((const struct numbered_call *)left)->call;
    uintptr_t b = (uintptr_t)((const struct numbered_call *)right)->call;
    return (a > b) - (a < b);
}

static size_t number_call(struct page *page, void **known, const struct call *call)
{
    struct numbered_call *key = zeroed(1, sizeof *key);
    *key = (struct numbered_call){call, page->calls.count};
    const struct numbered_call *found = *(void **)must_have(tsearch(key, known, by_call));
    if (found == key)
        return LIST_ADD(page->calls, call);
    free(key);
    return found->number;
}

/* The calls of a stack go outermost first, as far as the last that is the program's own. */
static void write_stacks(struct page *page)
{
    void *known = NULL;
    text_print(page->out, ",\"stacks\":[");
    for (size_t i = 0; i < page->stack_count; i++) {
        const struct named_stack *stack = &page->study->stacks[page->stacks[i].stack];
        size_t end = stack->calls.count;
        while (end > stack->site_call + 1 && stack->calls.items[end - 1]->is_standard)
            end--;
        text_print(page->out, "%s{\"site\":%zu,\"calls\":[", i ? "," : "", stack->site);
        for (size_t at = end; at-- > stack->site_call;)
            text_print(page->out, "%zu%s", number_call(page, &known, stack->calls.items[at]),
                       at > stack->site_call ? "," : "");
        text_print(page->out, "]}");
    }
    tdestroy(known, free);
    text_print(page->out, "],\"calls\":[");
    EACH(call, page->calls) {
        char *texts[] = {call_name(*call), call_text(*call)};
        for (size_t i = 0; i < COUNT_OF(texts); i++) {
            text_print(page->out, "%s%s", i || call > page->calls.items ? "," : "", i ? "" : "[");
            json_string(page->out, texts[i]);
            free(texts[i]);
        }
        text_print(page->out, "]");
    }
    text_print(page->out, "]");
}

static void write_moments(const struct page *page)
{
    const struct history *history = &page->study->history;
    struct cursor cursor = cursor_at(history, 0);
    for (size_t i = 0; i < page->moment_count; i++) {
        const struct past_moment *moment = &history->moments.items[page->moments[i]];
        cursor_move(&cursor, history, page->moments[i]);
        text_print(page->out, "%s{\"seconds\":", i ? "," : ",\"moments\":[");
        json_number(page->out, moment->seconds);
        text_print(page->out, ",\"live\":%zu,\"resident\":%zu,\"bytes\":[", moment->live_bytes,
                   moment->resident_bytes);
        for (size_t at = 0; at < page->stack_count; at++)
            text_print(page->out, "%s%zu", at ? "," : "",
                       cursor.live[page->stacks[at].stack].bytes);
        text_print(page->out, "]}");
    }
    text_print(page->out, "]");
    free(cursor.live);
}

void page_write(struct text *out, const struct study *study)
{
    static const char slot[] = "{\"figures\":\"go here\"}";
    const char *cut = strstr(page_template, slot);
    out->is_web_page = true;
    struct page page = {.out = out, .study = study};
    page.moment_count = choose_moments(&study->history, STRETCHES, page.moments);
    choose_stacks(&page);

    text_print(out, "%.*s{\"program\":", (int)(cut - page_template), page_template);
    json_string(out, study->history.header->program);
    text_print(out,
               ",\"pid\":%u,\"rate\":%zu,\"ending\":\"%s\",\"notes\":", study->history.header->pid,
               study->history.header->sample_rate, summary_of_ending(study));
    json_notes(out, study);
    write_stacks(&page);
    write_moments(&page);
    text_print(out, "}%s", cut + strlen(slot));
    free(page.stacks);
    free(page.calls.items);
}
