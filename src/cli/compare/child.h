/* A process that `memmgr compare` starts, with its output kept out of sight. */
#ifndef MEMMGR_CHILD_H
#define MEMMGR_CHILD_H

#include "cli/compare/allocator.h"

#include <signal.h>
#include <stdio.h>

struct launch {
    const struct allocator *allocator; /* NULL: the environment stays as it is */
    char **arguments;
    int input; /* -1: none */
    /* Has the loader say whose malloc is in use. That slows the run, so it is for warming up. */
    bool log_bindings;
    bool own_session;
};

struct child {
    pid_t pid;
    int status; /* the caller waits for it */
    double started;
    FILE *output, *errors;
    char *log_folder;
};

struct child child_start(struct launch launch);
bool child_was_served(const struct child *child, const struct allocator *allocator);
/* "failed with exit status 3: the last line of its errors". */
char *child_describe_end(const struct child *child);
void child_forget(struct child *child);

#endif
