/* A library opened with RTLD_DEEPBIND looks for malloc and free in its own dependencies first,
 * finds glibc's, and would hand them our blocks. So before the first such library is opened, the
 * entries in glibc's symbol table are pointed at the functions that the rest of the process uses.
 */
#include "os/loader.h"
#include "preload.h"

#if SHARED_GLIBC
#include "foreign.h"
#include "fork.h"
#include "malloc_api.h"
#include "os/system.h"
#include "text/text.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Those that free come first: they can take a block of either heap. */
// clang-format off
#define EACH_FUNCTION(X)                                                                       \
    X(free) X(cfree) X(free_sized) X(free_aligned_sized) X(realloc) X(reallocarray)            \
    X(malloc_usable_size) X(malloc) X(calloc) X(posix_memalign) X(aligned_alloc) X(memalign)   \
    X(valloc) X(pvalloc) X(malloc_trim) X(mallopt) X(mallinfo) X(mallinfo2) X(malloc_stats)    \
    X(malloc_info)
// clang-format on

static bool redirect(const struct object *libc, const char *name, uintptr_t address)
{
    for (Elf64_Sym *symbol = NULL; (symbol = symbols_find(libc, name, symbol));) {
        void *page = (void *)round_down((uintptr_t)&symbol->st_value, os_page_size());
        Elf64_Word flags = object_part_at(libc, (uintptr_t)symbol)->p_flags;
        int protection =
            PROT_READ | (flags & PF_X ? PROT_EXEC : 0) | (flags & PF_W ? PROT_WRITE : 0);
        if (!os_protect(page, os_page_size(), protection | PROT_WRITE))
            return false;
        poke(symbol->st_value, address - libc->bias);
        os_protect(page, os_page_size(), protection);
    }
    return true;
}

static bool is_glibc(const struct object *object, void *found)
{
    *(struct object *)found = *object;
    return symbols_find(object, "gnu_get_libc_version", NULL);
}

static OUT_OF_LINE void redirect_glibc(void)
{
    static bool done;
    struct object libc;
    if (observe(done) || !loader_each(is_glibc, &libc))
        return;
    foreign_prepare();
    lock_acquire(&fork_gate);
    bool allowed = true;
#define REDIRECT(name) allowed = allowed && (done || redirect(&libc, #name, (uintptr_t)(name)));
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
    EACH_FUNCTION(REDIRECT)
    publish(done, true);
    lock_release(&fork_gate);
    if (!allowed)
        text_complain(STDERR_FILENO,
                      "this system forbids redirecting glibc's malloc, so a library opened with "
                      "RTLD_DEEPBIND will crash if it frees the program's blocks");
}

/* glibc tells from the return address whose RUNPATH and $ORIGIN to search, so this must end in a
 * jump. The build optimises this file whatever its type. */
EXPORT void *dlopen(const char *file, int mode)
{
    static void *(*next)(const char *file, int mode);
    if (mode & RTLD_DEEPBIND)
        redirect_glibc();
    if (!peek(next))
        poke(next, LIBC_FUNCTION(dlopen));
    return peek(next) ? peek(next)(file, mode) : NULL;
}
#endif
