/* Opened with RTLD_DEEPBIND, so that it would find glibc's malloc before memmgr's. */
#include <stdlib.h>
#include <string.h>

void *plugin_replace(void *block, size_t size);

__attribute__((constructor)) static void start(void)
{
    free(strdup("made by libc"));
}

/* Shows that the plugin still finds its own definitions first. */
long a64l(const char *text)
{
    return *text;
}

void *plugin_replace(void *block, size_t size)
{
    free(realloc(block, 2 * size));
    block = malloc(size);
    return block ? memset(block, (int)a64l("p"), size) : NULL;
}
