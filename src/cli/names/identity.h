#ifndef MEMMGR_IDENTITY_H
#define MEMMGR_IDENTITY_H

#include "cli/names/binary.h"

/* NULL if the file at the binary's path is the one that ran. Otherwise, what has become of it. */
const char *identity_problem(const struct binary *binary);
/* Two digits for each byte, in new memory. */
char *hexadecimal(const uint8_t *bytes, size_t count);

#endif
