/* A tracer's library that loads a plug-in inside its wrapper of popen. */
#include <dlfcn.h>
#include <stdint.h>
#include <stdio.h>

FILE *popen(const char *command, const char *modes)
{
    (void)puts(dlopen("libm.so.6", RTLD_NOW) ? "wrapped" : dlerror());
    return ((__typeof__(&popen))(uintptr_t)dlsym(RTLD_NEXT, "popen"))(command, modes);
}
