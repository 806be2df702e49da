/* Reads the files that the user has named. */
#ifndef MEMMGR_SOURCES_H
#define MEMMGR_SOURCES_H

#include "cli/report/merge.h"

/* Takes paths, ended by NULL. A recording brings along those that MEMMGR_CHILDREN has put beside
 * it. Exits if one that was named cannot be read. */
recording_list sources_read(char *const *paths);
/* Adds what one file holds. Returns NULL, or the problem. */
const char *sources_add(recording_list *recordings, FILE *file);
void sources_free(recording_list recordings);

#endif
