/* The model test with no test library, so that it also builds as 32-bit. */
#include "model.h"

#include <stdio.h>

int main(void)
{
    static const struct {
        size_t size, alignment;
    } shapes[] = {{50, 1},   {100, 4},   {255, 2},   {256, 16},    {4095, 1},     {4096, 1},
                  {9000, 8}, {16384, 1}, {70000, 1}, {300000, 16}, {1 << 20, 64}, {1 << 22, 4096}};
    for (size_t i = 0; i < sizeof shapes / sizeof *shapes; i++) {
        for (memmgr_fit fit = MEMMGR_FIRST_FIT; fit <= MEMMGR_BEST_FIT; fit++) {
            const char *failure =
                check_against_model(fit, shapes[i].size, shapes[i].alignment, 6000);
            if (failure) {
                printf("%zu bytes, alignment %zu, fit %d: expected %s\n", shapes[i].size,
                       shapes[i].alignment, (int)fit, failure);
                return 1;
            }
        }
    }
    return 0;
}
