/* MEMMGR_BACKGROUND: a thread that does the heap's upkeep while the program makes no calls. */
#include "heap/upkeep.h"
#include "inspect/config.h"
#include "inspect/proc.h"
#include "os/clock.h"
#include "preload.h"
#include "text/text.h"

#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

/* A process whose first thread has left by pthread_exit ends with its last. Nothing tells of that,
 * so from then on this thread has to look, ever less often. */
#define FIRST_LOOK (10 * MILLISECOND)
#define RAREST_LOOK SECOND

static pthread_key_t first_thread_key;
static bool first_thread_left;

static void on_first_thread_exit(void *unused)
{
    (void)unused;
    publish(first_thread_left, true);
    upkeep_wake();
}

/* The kernel goes on counting the first thread. If it cannot be asked, leaving is the safe choice.
 */
static bool is_last_thread(void)
{
    return proc_status_number("Threads:") <= 2;
}

static void *serve(void *unused)
{
    prctl(PR_SET_NAME, "memmgr");
    while (!observe(first_thread_left))
        upkeep_serve(0);
    for (uint64_t wait = FIRST_LOOK; !is_last_thread(); wait = min_size(2 * wait, RAREST_LOOK))
        upkeep_serve(wait);
    return unused;
}

void background_start(void)
{
    static bool has_key;
    if (!options.background)
        return;
    first_thread_left = false;
    has_key = has_key || pthread_key_create(&first_thread_key, on_first_thread_exit) == 0;
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    if (has_key && pthread_setspecific(first_thread_key, &first_thread_key) == 0 &&
        pthread_create(&thread, NULL, serve, NULL) == 0)
        pthread_detach(thread);
    else
        text_complain(STDERR_FILENO, "cannot start the background thread; going on without it");
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}
