/* Like gperftools 2.16, it starts at the first call of its own tc_malloc, and counts on that. */
#include "../support/expect.h"

void *tc_malloc(size_t size);
void tc_free(void *block);

static volatile bool has_started;
static char only_block[32];

void *tc_malloc(size_t size)
{
    has_started = true;
    return size <= sizeof only_block ? only_block : NULL;
}

void tc_free(void *block)
{
    EXPECT(block == only_block);
}

__attribute__((constructor)) static void start(void)
{
    /* Through pointers, or the compiler may bind the calls to the functions above. */
    void *(*volatile take)(size_t) = tc_malloc;
    void (*volatile give)(void *) = tc_free;
    give(take(sizeof only_block));
    EXPECT(has_started);
}
