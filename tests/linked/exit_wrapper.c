/* A tracer's library. Each wrapper shows that it has run by adding 40 to the status. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

void _exit(int status)
{
    for (;;)
        syscall(SYS_exit_group, status + 40);
}

void _Exit(int status)
{
    for (;;)
        syscall(SYS_exit_group, status + 40);
}
