/* libFuzzer harness for the arena language. The first byte chooses the dialect and the mode. */
#include "cli/arena/arena.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < 2)
        return 0;
    /* A full buffer is an error that ends the script, so huge dumps take no time. */
    static char output[1 << 16];
    FILE *in = fmemopen((void *)(data + 1), size - 1, "r");
    FILE *out = fmemopen(output, sizeof output, "w");
    arena_run_script(in, out, out, data[0] & 1 ? DIALECT_CLASSIC : DIALECT_ECHO, data[0] & 2);
    (void)fclose(in);
    (void)fclose(out);
    return 0;
}
