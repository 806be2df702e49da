/* ThreadSanitizer must see memory come and go, so the heap's raw calls go through libc here. */
#include <errno.h>
#include <sched.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

long syscall(long number, ...)
{
    va_list arguments;
    va_start(arguments, number);
    void *address = va_arg(arguments, void *);
    size_t size = va_arg(arguments, size_t);
    size_t third = va_arg(arguments, size_t);
    va_end(arguments);
    if (number == SYS_mmap)
        return (long)mmap(address, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1,
                          0);
    if (number == SYS_munmap)
        return munmap(address, size);
    if (number == SYS_madvise)
        return madvise(address, size, (int)third);
    if (number == SYS_futex) /* a sleep may always end early */
        return sched_yield();
    errno = ENOSYS;
    return -1;
}
