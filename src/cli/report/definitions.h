/* Enters a recording's modules and stacks in a history. */
#ifndef MEMMGR_DEFINITIONS_H
#define MEMMGR_DEFINITIONS_H

#include "cli/report/history.h"
#include "cli/report/recording.h"

struct definition {
    uint32_t number; /* in the recording */
    uint32_t stack;  /* in the history */
};

typedef LIST(struct definition) definition_list;

/* `known` is a tree of the history's stacks, which starts as NULL. `start` is the recording's. */
definition_list definitions_read(struct history *history, void **known,
                                 const struct recording *recording, uint64_t start);
/* NULL if there is none. */
const struct definition *definition_numbered(definition_list definitions, uint32_t number);

#endif
