#include "lifecycle.h"

#include "background.h"
#include "fork.h"
#include "heap/threads.h"
#include "inspect/inspect.h"
#include "os/kernel.h"
#include "os/loader.h"
#include "preload.h"
#include "report/reports.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

bool configured;

static void configure(char *const *environment)
{
    if (configured || !environment)
        return;
    int saved = errno;
    configured = true;
    inspect_configure(environment);
    errno = saved;
}

void configure_early(void)
{
    configure(environ);
}

/* This runs before every other constructor: by its priority in a static program, and by -z
 * initfirst under glibc's loader. There it runs even before libc's own, and `environ` is not set
 * yet. */
__attribute__((constructor(101))) static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    int saved = errno;
    configure(SHARED_GLIBC ? environment : environ);
    threads_start();
    fork_start();
    reports_start();
    background_start();
    errno = saved;
}

/* Shells leave by these, which run no exit handler. */

static _Noreturn void leave(int status)
{
    reports_finish();
    for (;;)
        kernel_call(SYS_exit_group, status, 0, 0, 0, 0, 0);
}

EXPORT void _exit(int status)
{
    leave(status);
}

EXPORT void _Exit(int status)
{
    leave(status);
}
