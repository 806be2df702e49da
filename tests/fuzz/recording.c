/* libFuzzer harness for the reader of recordings. The input follows a sound header. */
#include "cli/report/history.h"

#include <string.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct recording_header header = {.version = RECORDING_VERSION, .header_bytes = sizeof header};
    memcpy(header.magic, RECORDING_MAGIC, sizeof header.magic);
    char *bytes = must_have(malloc(sizeof header + size));
    memcpy((char *)memcpy(bytes, &header, sizeof header) + sizeof header, data, size);
    struct history history;
    if (!history_read(&history, bytes, sizeof header + size)) {
        size_t chosen[8 + 2];
        if (choose_moments(&history, 8, chosen) > COUNT_OF(chosen))
            abort();
        free(cursor_at(&history, history.peak).live);
    }
    history_free(&history);
    free(bytes);
    return 0;
}
