// A failing operator new calls the new_handler until it is removed and then throws; aligned new and
// sized delete work.
#include "served.h"

#include <cstdint>
#include <new>

static volatile size_t impossible = size_t(1) << 60;
static int handler_calls;

static void give_up_on_third_call()
{
    if (++handler_calls == 3)
        std::set_new_handler(nullptr);
}

int main()
{
    expect_served();
    for (size_t size = 0; size < MIB; size = size * 3 + 1) {
        for (size_t alignment = 16; alignment <= 64 * KIB; alignment *= 4) {
            void *block = operator new (size, std::align_val_t{alignment});
            EXPECT(uintptr_t(block) % alignment == 0 && memmgr_is_live(block));
            operator delete (block, std::align_val_t{alignment});
        }
    }
    EXPECT(!operator new(impossible, std::nothrow));
    std::set_new_handler(give_up_on_third_call);
    try {
        fail("new gave %p", operator new[](impossible));
    } catch (const std::bad_alloc &) {
        EXPECT(handler_calls == 3);
    }
}
