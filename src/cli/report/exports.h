/* A study in the forms that other tools read. */
#ifndef MEMMGR_EXPORTS_H
#define MEMMGR_EXPORTS_H

#include "cli/report/study.h"

void export_json(struct text *out, const struct study *study);
/* A line for each stack, outermost call first, as flame graph tools take them. */
void export_folded(struct text *out, const struct study *study, size_t moment);
/* pprof's text format, with the estimates already scaled up. */
void export_pprof(struct text *out, const struct study *study, size_t moment);

/* Pieces of JSON. A NULL string is null. */
void json_string(struct text *out, const char *string);
void json_number(struct text *out, double number);
/* The list of what is wrong with the file and the binaries. */
void json_notes(struct text *out, const struct study *study);

#endif
