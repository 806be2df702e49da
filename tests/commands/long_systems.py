"""Other systems and kernels, and the size of firmware, for scripts/test --long."""

import re

from harness import ROOT, CommandTest

FIRMWARE = """
#include <memmgr/region.h>
static char buffer[9000];
void _start(void) {
    memmgr_region *region = memmgr_region_init(buffer, sizeof buffer, 0);
    memmgr_region_free(region, memmgr_region_alloc(region, 9));
}
"""


class Systems(CommandTest):
    def test_glibc_2_31_and_2_41(self):
        for release in ("bullseye", "trixie"):
            self.call(ROOT / "scripts/test-system", release, timeout=3000)

    def test_kernels_with_and_without_huge_pages(self):
        for setting in ("always", "never"):
            self.call(ROOT / "scripts/test-kernel", setting, timeout=3000)

    def test_firmware_is_small(self):
        (self.folder / "main.c").write_text(FIRMWARE)
        for defines, most in (([], 4096), (["-DMEMMGR_FIRST_FIT_ONLY"], 3000)):
            self.call("arm-none-eabi-gcc", "-mcpu=cortex-m4", "-mthumb", "-Os", "-ffreestanding", "-nostdlib",
                      "-ffunction-sections", "-Wl,--gc-sections,--defsym=memset=0,--defsym=memcpy=0", *defines,
                      f"-I{ROOT}/src", f"-I{ROOT}/include", "main.c", *ROOT.glob("src/core/*.c"),
                      *ROOT.glob("src/region/*.c"), "-lgcc")
            self.assertLessEqual(int(re.search(r"\n *(\d+)", self.call("size", "a.out").out)[1]), most)
