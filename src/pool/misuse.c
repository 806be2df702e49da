#include "pool/misuse.h"

#include "text/text.h"

#include <stdlib.h>
#include <unistd.h>

void misuse_abort(enum misuse kind, const char *call, const void *pointer)
{
    if (kind == MISUSE_DOUBLE_FREE)
        text_complain(STDERR_FILENO, "double free: %s(%p) of a block that is already free", call,
                      pointer);
    else if (kind == MISUSE_INVALID_POINTER)
        text_complain(STDERR_FILENO, "invalid pointer: %s(%p) is not at the start of a block", call,
                      pointer);
    else
        text_complain(STDERR_FILENO,
                      "overflow: %s(%p) found a header at or beside the block overwritten", call,
                      pointer);
    abort();
}
