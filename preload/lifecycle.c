/* Start, fork and exit. */
#include "heap/threads.h"
#include "inspect/inspect.h"
#include "preload.h"
#include "report/reports.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

void lock_open_files(void) __asm__("_IO_list_lock");
void unlock_open_files(void) __asm__("_IO_list_unlock");
void reset_open_files_lock(void) __asm__("_IO_list_resetlock");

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

/* fork takes stdio's lock after the handlers, and its holder may be about to allocate. */
static void before_fork(void)
{
    lock_open_files();
    lock_acquire(&reports_lock);
    inspect_lock_for_fork();
}

static void after_fork_in_parent(void)
{
    inspect_unlock_after_fork(false);
    lock_release(&reports_lock);
    unlock_open_files();
}

static void after_fork_in_child(void)
{
    thread_locks.deferred_signal = 0;
    reports_after_fork_in_child();
    inspect_unlock_after_fork(true);
    lock_release(&reports_lock);
    reset_open_files_lock();
    background_start();
}

/* The library is linked with -z initfirst, so this runs before every other constructor, even
 * libc's. Being the first fork handler registered makes ours the last to take its locks: another
 * library's handler may wait for a thread that is allocating. */
__attribute__((constructor)) static void start(int argc, char **argv, char **environment)
{
    (void)argc;
    (void)argv;
    int saved = errno;
    configure(environment);
    threads_start();
    pthread_atfork(before_fork, after_fork_in_parent, after_fork_in_child);
    reports_start();
    background_start();
    errno = saved;
}

/* Shells leave by these, which run no exit handler. */

static _Noreturn void leave(int status)
{
    reports_finish();
    for (;;)
        syscall(SYS_exit_group, status);
}

EXPORT void _exit(int status)
{
    leave(status);
}

EXPORT void _Exit(int status)
{
    leave(status);
}
