#include "report/frames.h"

#include <dlfcn.h>
#include <limits.h>
#include <link.h>
#include <unistd.h>

static const char *program_path(void)
{
    LARGE_TABLE static char path[PATH_MAX];
    return path[0] || readlink("/proc/self/exe", path, sizeof path - 1) > 0 ? path : "?";
}

void frames_write(struct text *out, const struct stack *stack, size_t most)
{
    if (!stack->depth)
        text_print(out, "    (no stack was recorded)\n");
    for (size_t i = 0; i < min_size(stack->depth, most); i++) {
        struct dl_find_object object;
        text_print(out, "    #%zu %p", i, (void *)stack->frames[i]);
        /* A return address is after its call, and may belong to the next line or function. */
        uintptr_t call = stack->frames[i] - 1;
        if (_dl_find_object((void *)call, &object) == 0) {
            const struct link_map *file = object.dlfo_link_map;
            text_print(out, " (%s+0x%zx)", file->l_name[0] ? file->l_name : program_path(),
                       call - file->l_addr);
        }
        text_print(out, "\n");
    }
}
