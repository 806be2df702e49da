// Whatever counts the calls gets every one that it would get without memmgr.
#include "../preload/served.h"

#include <new>

extern int news, deletes;

// Or gcc 10 removes the pair of calls.
static void *seen(void *block)
{
    void *volatile copy = block;
    return copy;
}

int main(int argc, char **)
{
    EXPECT(memmgr_is_live);
    news = deletes = 0;
    operator delete(seen(operator new(10)), size_t(10));
    operator delete[](seen(operator new[](2000)));
    operator delete[](seen(operator new[](10, std::nothrow)), std::nothrow);
    operator delete(seen(operator new(10, std::nothrow)), std::nothrow);
    EXPECT(news == 4 && deletes == 4);
    bool counts_realloc = argc > 1;
    free(reallocarray(nullptr, 10, 10));
    EXPECT(news == 4 + counts_realloc);
}
