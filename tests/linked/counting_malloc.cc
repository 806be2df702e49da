// Defines malloc and free over glibc's, so memmgr must never judge its blocks.
#include <cstdlib>

extern int news, deletes;
int news, deletes;

void *glibc_malloc(size_t size) __asm__("__libc_malloc");
void *glibc_realloc(void *block, size_t size) __asm__("__libc_realloc");
void glibc_free(void *block) __asm__("__libc_free");

void *malloc(size_t size)
{
    news++;
    return glibc_malloc(size);
}

void *realloc(void *block, size_t size)
{
    news++;
    return glibc_realloc(block, size);
}

void free(void *block)
{
    deletes++;
    glibc_free(block);
}
