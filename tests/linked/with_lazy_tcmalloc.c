#include "../preload/served.h"

void *tc_malloc(size_t size);

int main(void)
{
    expect_served();
    EXPECT(memmgr_is_live(tc_malloc(1)));
}
