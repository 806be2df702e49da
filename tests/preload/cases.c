#include "cases.h"

extern const struct test_case first_case[] __asm__("__start_cases");
extern const struct test_case end_of_cases[] __asm__("__stop_cases");

char **program_arguments;

void *filled(size_t size)
{
    void *block = malloc(size);
    EXPECT(block);
    return memset(block, 'k', size);
}

void churn(void)
{
    void *blocks[300];
    for (size_t size = 16; size <= 4 * MIB; size *= 4) {
        size_t count = size <= KIB ? COUNT_OF(blocks) : 4;
        for (size_t i = 0; i < count; i++)
            EXPECT(blocks[i] = malloc(size));
        for (size_t i = 0; i < count; i++)
            free(blocks[i]);
    }
}

size_t resident(void)
{
    return status_bytes("VmRSS:");
}

size_t mapping_count(void)
{
    char text[4096];
    size_t lines = 0;
    int maps = open("/proc/self/maps", O_RDONLY);
    for (ssize_t length; (length = read(maps, text, sizeof text)) > 0;)
        while (length--)
            lines += text[length] == '\n';
    close(maps);
    EXPECT(lines);
    return lines;
}

bool slabs_are_on(void)
{
    return !getenv("MEMMGR_SLABS");
}

void restart_with(const char *variable, const char *value)
{
    if (!getenv(variable))
        EXPECT(!setenv(variable, value, 1) && !execv("/proc/self/exe", program_arguments));
}

int main(int argc, char **argv)
{
    program_arguments = argv;
    expect_served();
    /* Gets past each size's first blocks, which are not cells. */
    for (size_t i = 0; i < 3 * KIB; i++)
        free(malloc(i % 6 ? i % 200 : 900));
    for (const struct test_case *test = first_case; argc > 1 && test < end_of_cases; test++) {
        if (strcmp(test->name, argv[1]) == 0) {
            test->run();
            return 0;
        }
    }
    fail("no such case");
}
