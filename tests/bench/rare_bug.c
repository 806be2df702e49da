/* Commits one bug among so many allocations: bench-rare_bug after-free|write|read CALLS_PER_BUG
 * CALLS */
#include <stdlib.h>
#include <string.h>

enum { LIVE_BLOCKS = 1000 };

int main(int argc, char **argv)
{
    static char *blocks[LIVE_BLOCKS];
    if (argc != 4)
        return 2;
    size_t every = strtoul(argv[2], NULL, 10);
    size_t calls = strtoul(argv[3], NULL, 10);
    for (size_t call = 1; call <= calls; call++) {
        /* With the allocator's own rounding, an overflow by one byte harms no other block. */
        size_t size = 17 + call * 2654435761U / 64 % 15 * 16 + call / 7 % 15;
        char **place = &blocks[call % LIVE_BLOCKS];
        free(*place);
        volatile char *block = *place = malloc(size);
        if (call % every)
            continue;
        if (strcmp(argv[1], "after-free") == 0) {
            free(*place);
            *place = NULL;
            (void)block[size - 1]; /* NOLINT(clang-analyzer-unix.Malloc): the bug */
        } else if (strcmp(argv[1], "write") == 0) {
            block[size] = 0;
        } else {
            (void)block[size + 16];
        }
    }
    return 0;
}
