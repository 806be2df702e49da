/* libFuzzer harness for the options. The input is one variable, after its prefix. */
#include "text/options.h"

#include <stdio.h>
#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *variable;
    if (asprintf(&variable, OPTION_PREFIX "%.*s", (int)size, size ? (const char *)data : "") < 0)
        return 0;
    struct options options = options_defaults();
    options_read(&options, (char *[]){variable, NULL}, -1);
    if (options.stats > STATS_JSON || options.fit > 2 || options.slabs > 1 || options.signal > 64 ||
        !options.profile_rate)
        abort();
    free(variable);
    return 0;
}
