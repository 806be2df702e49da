/* Makes one history of the processes in some recordings. */
#ifndef MEMMGR_MERGE_H
#define MEMMGR_MERGE_H

#include "cli/report/history.h"
#include "cli/report/recording.h"

typedef LIST(struct recording) recording_list;

/* Takes open recordings, at least one, and a process id or 0 for all. The history does not point
 * into them. False if it has no moment. */
bool merge_recordings(struct history *history, recording_list recordings, unsigned only_pid);

#endif
