/* ThreadSanitizer must see memory come and go, so the heap's raw calls go through libc here. */
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>

long real_call(long, long, long, long, long, long, long) __asm__("__real_kernel_call");
long wrapped_call(long, long, long, long, long, long, long) __asm__("__wrap_kernel_call");

static long map(long address, long size)
{
    void *given = mmap((void *)address, (size_t)size, PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    return given == MAP_FAILED ? -ENOMEM : (long)given;
}

/* The sanitizer does not know mremap. */
static long remap(long address, long old_size, long size)
{
    long moved = map(0, size);
    if (moved > 0) {
        memcpy((void *)moved, (void *)address, (size_t)(old_size < size ? old_size : size));
        munmap((void *)address, (size_t)old_size);
    }
    return moved;
}

long wrapped_call(long number, long first, long second, long third, long fourth, long fifth,
                  long sixth)
{
    if (number == SYS_mmap)
        return map(first, second);
    if (number == SYS_mremap)
        return remap(first, second, third);
    if (number == SYS_munmap)
        return munmap((void *)first, (size_t)second);
    return real_call(number, first, second, third, fourth, fifth, sixth);
}
