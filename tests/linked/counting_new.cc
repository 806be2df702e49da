// Replaces only the two most basic operators, in a program or in a library of its own.
#include <cstdlib>
#include <new>

extern int news, deletes;
int news, deletes;

void *operator new(size_t size)
{
    news++;
    return malloc(size);
}

void operator delete(void *block) noexcept
{
    deletes++;
    free(block);
}
