/* One run of a server under one allocator: start it, wait for it, load it, let it rest, stop it. */
#ifndef MEMMGR_SERVICE_H
#define MEMMGR_SERVICE_H

#include "cli/compare/allocator.h"

struct service {
    const char *load;  /* a shell command */
    const char *probe; /* one that succeeds once the server is ready, or NULL */
    double settle_seconds;
};

/* A warm-up only starts and stops the server. */
struct trial service_run(const struct allocator *allocator, char **arguments,
                         const struct service *service, bool warm_up);

#endif
