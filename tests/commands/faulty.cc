// One bug, or one correct use, for the tests of guarding and checking: faulty BUG SIZE [CALL]
// [thread]
#include "../preload/served.h"

#include <cstring>
#include <malloc.h>
#include <new>
#include <string>
#include <thread>

#define NAMED extern "C" __attribute__((noinline))

static volatile char seen;

// NOLINTBEGIN(clang-analyzer-*): these are the bugs

static char *block_from(const std::string &call, size_t size)
{
    void *block = nullptr;
    if (call == "calloc")
        block = calloc(1, size);
    else if (call == "realloc")
        block = realloc(malloc(size / 2), size);
    else if (call == "memalign")
        block = memalign(64, size);
    else if (call == "aligned_alloc")
        block = aligned_alloc(16384, size);
    else if (call == "posix_memalign")
        EXPECT(posix_memalign(&block, 32, size) == 0);
    else if (call == "valloc")
        block = valloc(size);
    else if (call == "new")
        block = new char[size];
    else if (call == "aligned_new")
        block = operator new (size, std::align_val_t{64}, std::nothrow);
    else
        block = malloc(size);
    return static_cast<char *>(block);
}

// Each ends with a load, so that no call in it is a jump.

NAMED char *make_block(const std::string &call, size_t size)
{
    char *block = block_from(call, size);
    seen = seen;
    return block;
}

NAMED void drop_block(char *block)
{
    free(block);
    seen = seen;
}

NAMED void touch_block(volatile char *place, bool writes)
{
    if (writes)
        *place = 1;
    else
        seen = *place;
}

// bugs
static void commit(const std::string &bug, char *block, size_t size, bool in_thread)
{
    bool writes = bug.find("read") == std::string::npos;
    auto has = [&](const char *word) { return bug.find(word) != std::string::npos; };
    if (has("after_free") || has("double_free"))
        drop_block(block);
    auto act = [&] {
        if (has("double_free"))
            drop_block(block);
        else if (has("inner_free"))
            drop_block(block + 1);
        else if (has("overflow"))
            touch_block(block + size, writes);
        else if (has("underflow"))
            touch_block(block - 1, writes);
        else
            touch_block(block + size / 2, writes);
    };
    if (in_thread)
        std::thread(act).join();
    else
        act();
    if (!has("after_free"))
        drop_block(block);
}

// A read is seen at only one end of a block, so it is tried on many.
int main(int argc, char **argv)
{
    expect_served();
    EXPECT(argc >= 3);
    size_t size = strtoul(argv[2], nullptr, 10);
    for (int turn = 0; turn < 64; turn++)
        commit(argv[1], make_block(argc > 3 ? argv[3] : "malloc", size), size, argc > 4);
}
// NOLINTEND(clang-analyzer-*)
