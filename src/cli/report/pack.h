/* Recordings with the names of their frames, in one file. It is a stored format: see
 * docs/formats.md. */
#ifndef MEMMGR_PACK_H
#define MEMMGR_PACK_H

#include "cli/report/merge.h"

/* Takes recordings whose names have been looked up. */
void pack_write(FILE *out, recording_list recordings);
/* Takes a file just after its magic. Enters its names, and adds its recordings, not yet open.
 * Returns NULL, or the problem. */
const char *pack_read(recording_list *recordings, FILE *file);

#endif
