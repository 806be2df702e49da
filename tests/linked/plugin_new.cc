// A C++ plug-in, for a program that starts with no C++ runtime.
#include <new>

extern "C" void *plugin_new(std::size_t size);

void *plugin_new(std::size_t size)
{
    try {
        return new char[size];
    } catch (const std::bad_alloc &) {
        return new (std::nothrow) char[size];
    }
}
