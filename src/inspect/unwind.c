/* Reading the tables anew for every frame is too slow to do on each malloc. So they are read once
 * for each return address, and the step over that frame is kept. */
#include "inspect/unwind.h"

#include "inspect/frame_rules.h"
#include "os/processor.h"

#include <string.h>

enum { STEP_CACHE_BITS = 13 };

/* Threads share these without a lock. `check` exposes an entry that is half written. */
LARGE_TABLE static struct known_step {
    stack_frame frame;
    uint64_t step, check;
} known_steps[1 << STEP_CACHE_BITS];

/* In the archive our code is a section of its own, and the linker puts these at its ends. */
extern const char archive_start[] __asm__("__start_memmgr_code")
    __attribute__((weak, visibility("hidden")));
extern const char archive_end[] __asm__("__stop_memmgr_code")
    __attribute__((weak, visibility("hidden")));

static bool is_ours(const struct module *module, uintptr_t address)
{
    return (module && module->is_ours) ||
           (address > (uintptr_t)archive_start && address <= (uintptr_t)archive_end);
}

static bool is_signal_return(uintptr_t address)
{
    size_t length = sizeof SIGNAL_RETURN_CODE - 1;
    return os_is_readable((const void *)address) &&
           os_is_readable((const void *)(address + length)) &&
           memcmp((const void *)address, SIGNAL_RETURN_CODE, length) == 0;
}

static OUT_OF_LINE frame_step learn_step(struct known_step *entry, const struct module *module,
                                         stack_frame frame)
{
    uintptr_t address = frame_address(frame);
    frame_step step =
        frame_step_at(module ? module->tables : (struct unwind_tables){0}, address - 1);
    if (step.kind == STEP_LAST && is_signal_return(address))
        step.kind = STEP_SIGNAL;
    /* With no build id, a rebuilt library could pass for the one that it has replaced. */
    if (!module || module->is_permanent || module->build_id_bytes) {
        poke(entry->frame, frame);
        poke(entry->step, step.word);
        poke(entry->check, frame ^ step.word);
    }
    return step;
}

/* `module` is that of the frame before, and is brought up to date. */
static ALWAYS_INLINE frame_step step_at(uintptr_t address, const struct module **module)
{
    struct known_step *entry = &known_steps[hash_word(address, STEP_CACHE_BITS)];
    stack_frame known = peek(entry->frame);
    frame_step step = {.word = peek(entry->step)};
    bool is_known = frame_address(known) == address && peek(entry->check) == (known ^ step.word);
    const struct module *guess = is_known ? frame_module(known) : NULL;
    if (likely(guess && guess->is_permanent)) {
        *module = guess;
        return step;
    }
    if (!*module || address - (*module)->start >= (*module)->end - (*module)->start)
        *module = module_at(address - 1);
    return is_known && guess == *module ? step
                                        : learn_step(entry, *module, frame_in(*module, address));
}

/* False if the stack ends here. */
static ALWAYS_INLINE bool take_step(struct registers *at, frame_step step)
{
    if (unlikely(step.kind == STEP_SIGNAL)) {
        *at = registers_before_signal(at->sp);
        at->pc++; /* as if it were a return address */
        return true;
    }
    const uintptr_t *end = (uintptr_t *)(step.kind == STEP_FROM_SP ? at->sp : at->fp) + step.size;
    if (step.kind == STEP_LAST || (uintptr_t)end <= at->sp)
        return false;
    if (unlikely(step.kind == STEP_THROUGH_FP)) {
        end = (const uintptr_t *)*end;
        at->fp = *(const uintptr_t *)at->fp;
    } else if (step.saved_fp) {
        at->fp = end[step.saved_fp];
    }
    at->sp = (uintptr_t)end;
    at->pc = frame_address(end[step.return_address]); /* some processors sign it in the top bits */
    return true;
}

OUT_OF_LINE size_t unwind_stack(stack_frame *frames, size_t most)
{
    struct registers at = registers_here();
    const struct module *module = NULL;
    size_t count = 0;
    for (bool more = true; more && at.pc && count < most;) {
        frame_step step = step_at(at.pc, &module);
        if (count || !is_ours(module, at.pc))
            frames[count++] = frame_in(module, at.pc);
        more = take_step(&at, step);
    }
    return count;
}
