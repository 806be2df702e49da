/* The one screen that `memmgr report` prints. */
#ifndef MEMMGR_SUMMARY_H
#define MEMMGR_SUMMARY_H

#include "cli/report/study.h"

void summary_write(struct text *out, const struct study *study);
/* A sentence, with no line ending. */
const char *summary_of_ending(const struct study *study);

#endif
