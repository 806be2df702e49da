/* libFuzzer harness for attaching to a damaged region. */
#include "../unit/damage.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    damage_is_accepted(data, size);
    return 0;
}
