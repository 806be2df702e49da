/* Does this program fill its blocks of a given size?
 *
 * Making a block's pages resident ahead of time, with a huge page or with one system call, saves a
 * fault for each page that the program writes and wastes each that it does not. A block may be a
 * stack or a sparse table, so that is a bet, and it is paid from a credit. The credit is earned by
 * blocks that turn out to be written all over when the program hands them back. A block that the
 * program still holds is never looked at. */
#ifndef MEMMGR_DENSITY_H
#define MEMMGR_DENSITY_H

#include "os/basics.h"

/* Blocks up to this size lie so close together that their first bytes touch most pages. */
#define SURELY_DENSE (6 * KIB)

enum density { DENSITY_UNKNOWN, DENSITY_DENSE, DENSITY_SPARSE };

enum density density_of(size_t block_size);
/* Spends credit on making this many bytes resident. False if there is not enough. */
bool density_bet(size_t block_size, size_t bytes);
/* Takes a block that was zero when it was made, inside the free or realloc that hands it back. */
void density_judge(const void *block, size_t size);

#endif
