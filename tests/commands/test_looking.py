"""Looking for processes on memmgr costs the others nothing."""
import mmap
import re
from pathlib import Path

from harness import MEMMGR, CommandTest


def resident_kib():
    return int(re.search(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[1])


class Looking(CommandTest):
    def test_a_process_that_is_not_on_memmgr_gains_no_memory(self):
        with (self.folder / "data").open("w+b") as file:
            file.truncate(64 << 20)
            with mmap.mmap(file.fileno(), 0, mmap.MAP_PRIVATE):
                before = resident_kib()
                self.call(MEMMGR, "stats")
                self.assertLess(resident_kib(), before + 2048)
