#include "cli/report/study.h"

#include <search.h>
#include <string.h>

static void find_binaries(struct study *study)
{
    study->binaries = zeroed(MODULE_NUMBERS, sizeof(void *));
    const struct history *history = &study->history;
    for (size_t number = 0; number < MODULE_NUMBERS; number++) {
        const struct module_entry *module = history->modules[number];
        if (!module)
            continue;
        char *id = hexadecimal(module->build_id, module->build_id_bytes);
        double ended = (double)history->header->started / 1e9 + last_moment(history)->seconds;
        study->binaries[number] = binary_named(module_path(module), id, (time_t)ended);
        free(id);
    }
}

/* A return address is after its call, and may belong to the next line or function. */
static const struct place *place_of(const struct study *study, stack_frame frame)
{
    size_t number = frame_module_number(frame);
    const struct module_entry *module = study->history.modules[number];
    return place_in(study->binaries[number],
                    frame_address(frame) - 1 - (module ? module->bias : 0));
}

/* Such as xmalloc, PyMem_RawRealloc and g_strdup. */
static bool is_wrapper(const struct call *call)
{
    static const char *const endings[] = {"malloc", "calloc", "realloc", "memalign", "strdup"};
    size_t length = call->function ? strcspn(call->function, "(") : 0;
    for (size_t i = 0; i < COUNT_OF(endings); i++) {
        size_t ending = strlen(endings[i]);
        if (length >= ending &&
            strncasecmp(call->function + length - ending, endings[i], ending) == 0)
            return true;
    }
    return false;
}

static size_t find_site_call(const struct named_stack *stack)
{
    size_t first_own = SIZE_MAX;
    for (size_t i = 0; i < stack->calls.count; i++) {
        if (stack->calls.items[i]->is_standard)
            continue;
        if (!is_wrapper(stack->calls.items[i]))
            return i;
        first_own = min_size(first_own, i);
    }
    return first_own == SIZE_MAX ? 0 : first_own;
}

/* One line may be compiled at several places. */
static int by_site(const void *left, const void *right)
{
    const struct call *a = site_of(left);
    const struct call *b = site_of(right);
    bool a_is_named = a && a->function;
    bool b_is_named = b && b->function;
    if (!a_is_named || !b_is_named)
        return a_is_named != b_is_named
                   ? a_is_named - b_is_named
                   : ((uintptr_t)a > (uintptr_t)b) - ((uintptr_t)a < (uintptr_t)b);
    int order = strcmp(a->function, b->function);
    return order ? order : (a->line > b->line) - (a->line < b->line);
}

void study_name_stacks(struct study *study)
{
    static void *sites;
    find_binaries(study);
    EACH(stack, study->history.stacks)
        for (size_t i = 0; i < stack->depth; i++)
            place_of(study, stack->frames[i]);
    /* Its frame is a return address like any other. */
    struct place *earlier = place_in(NULL, FRAME_OF_EARLIER_BLOCKS - 1);
    LIST_ADD(earlier->calls,
             (struct call){.full_name = formatted("[live before the recording began]")});
    names_look_up();
    struct named_stack *named = study->stacks = zeroed(study->history.stacks.count, sizeof *named);
    EACH(stack, study->history.stacks) {
        for (size_t i = 0; i < stack->depth; i++) {
            const struct place *place = place_of(study, stack->frames[i]);
            EACH(call, place->calls)
                LIST_ADD(named->calls, call);
        }
        named->site_call = find_site_call(named);
        const struct named_stack *first = *(void **)must_have(tsearch(named, &sites, by_site));
        named->site = first == named ? study->site_count++ : first->site;
        named++;
    }
}

static int by_size(const void *left, const void *right)
{
    const struct holder *a = left;
    const struct holder *b = right;
    if (a->live.bytes != b->live.bytes)
        return a->live.bytes < b->live.bytes ? 1 : -1;
    return (a->stack > b->stack) - (a->stack < b->stack);
}

struct holder *holders_of(const struct study *study, const struct estimate *live)
{
    struct holder *holders = zeroed(study->history.stacks.count, sizeof *holders);
    size_t count = 0;
    for (size_t stack = 0; stack < study->history.stacks.count; stack++)
        if (live[stack].block_parts)
            holders[count++] = (struct holder){stack, live[stack]};
    qsort(holders, count, sizeof *holders, by_size);
    return holders;
}

struct holder *holders_at(const struct study *study, size_t moment)
{
    struct cursor cursor = cursor_at(&study->history, moment);
    struct holder *holders = holders_of(study, cursor.live);
    free(cursor.live);
    return holders;
}
