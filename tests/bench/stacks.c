/* Holds blocks from many deep stacks, and keeps changing them: bench-stacks STACKS ROUNDS */
#include <stdlib.h>

enum { DEPTH = 40, MOST_STACKS = 1 << 20, BLOCK_BYTES = 4096 };

typedef void *step(unsigned depth, size_t way);
static step *const steps[4];
static volatile unsigned returns;
static void *blocks[MOST_STACKS];

#define STEP(name, bytes)                                                                   \
    static void *name(unsigned depth, size_t way)                                           \
    {                                                                                       \
        void *block = depth ? steps[(way + depth) % 4](depth - 1, way / 4) : malloc(bytes); \
        returns++;                                                                          \
        return block;                                                                       \
    }

STEP(parse, BLOCK_BYTES)
STEP(plan, BLOCK_BYTES + 1)
STEP(join, BLOCK_BYTES + 2)
STEP(render, BLOCK_BYTES + 3)

static step *const steps[4] = {parse, plan, join, render};

int main(int argc, char **argv)
{
    size_t count = argc == 3 ? strtoul(argv[1], NULL, 10) : 0;
    if (!count || count > MOST_STACKS)
        return 2;
    for (size_t round = strtoul(argv[2], NULL, 10); round > 0; round--) {
        for (size_t i = 0; i < count; i++)
            blocks[i] = parse(DEPTH, i);
        for (size_t i = 0; i < count && round > 1; i++)
            free(blocks[i]);
    }
    return 0;
}
