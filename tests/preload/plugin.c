/* Opened with RTLD_DEEPBIND, so that its malloc is glibc's. */
#include <stdlib.h>
#include <string.h>

void *plugin_allocate(size_t size);

void *plugin_allocate(size_t size)
{
    void *block = malloc(size);
    return block ? memset(block, 'p', size) : NULL;
}
