// For callgrind: objects COUNT makes and deletes that many.
#include <cstdlib>

struct object {
    char bytes[48];
};

int main(int argc, char **argv)
{
    for (size_t left = argc > 1 ? strtoul(argv[1], nullptr, 10) : 0; left; left--) {
        object *volatile made = new object;
        delete made;
    }
}
