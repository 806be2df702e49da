/* A region that validates is safe to use, whatever has happened to its bytes. */
#ifndef TESTS_DAMAGE_H
#define TESTS_DAMAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { DAMAGE_HEAD = 3 };

/* The plan's head picks a region, and the rest damages it. If attach and validate accept it, it is
 * used, and must still validate. Run it under AddressSanitizer. */
bool damage_is_accepted(const uint8_t *plan, size_t length);

#endif
