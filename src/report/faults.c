#include "report/faults.h"

#include "inspect/check.h"
#include "report/frames.h"

static void write_stack(struct text *out, const char *title, const struct stack *stack)
{
    if (stack) {
        text_print(out, "  %s at:\n", title);
        frames_write(out, stack, STACK_MAX_DEPTH);
    }
}

void fault_write(struct text *out, const void *context)
{
    static const char *const names[] = {"overflow", "write after free", "double free"};
    const struct fault *fault = context;
    if (fault->kind == FAULT_DAMAGED_TAGS) {
        text_print(out,
                   "memmgr: overflow: a write outside any block has damaged the heap's own tags\n");
        return;
    }
    struct record record = fault->block.record;
    text_print(out, "memmgr: %s: block %p of %zu bytes ", names[fault->kind], (void *)record.block,
               (size_t)record.size);
    if (fault->kind == FAULT_DOUBLE_FREE)
        text_print(out, "is already free\n");
    else
        text_print(out, "was written at offset %zu\n", fault->offset);
    write_stack(out, "allocated", record.stack);
    write_stack(out, "freed", fault->block.freed_by);
    write_stack(out, "used again", fault->freed_again_by);
}
