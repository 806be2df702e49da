"""Slower software, for scripts/test --long."""

import re

import test_programs
from harness import PYTHON, ROOT

BOTH = test_programs.MODES[:2]


class LongPrograms(test_programs.ProgramTest):
    def test_pythons_own_tests(self):
        # A failure that the machine causes shows on glibc too, so the two lists are compared.
        def outcome(done):
            return re.findall(r"^(?:All \d+ tests OK|\d+ tests? (?:OK|failed)|FAIL: \w+|ERROR: \w+)", done.out, re.M)
        self.same("sh", "-c", f"{PYTHON} -m test -j3 -W test_threading test_thread test_fork1 "
                  "test_subprocess test_ctypes; true", modes=BOTH, view=outcome)

    def test_java(self):
        (self.folder / "Sum.java").write_text(
            "class Sum { public static void main(String[] a) { System.out.println("
            "java.util.stream.IntStream.range(0, 3000).parallel().mapToLong(i -> "
            "java.nio.ByteBuffer.allocateDirect(i * 50).capacity()).sum()); } }")
        self.same("java", "Sum.java", modes=test_programs.MODES[:3], least=10000)

    def test_building_this_project(self):
        self.same("sh", "-ec", 'rm -rf b; cmake -S "$0" -B b >/dev/null; make -C b -j2 >/dev/null; '
                  "cksum b/memmgr b/libmemmgr-region.a", ROOT, modes=BOTH, least=100000)
