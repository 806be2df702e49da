"""Misuse ends in one line that names it, and an abort."""

import signal

from harness import MEMMGR, SUBJECT, CommandTest, preload

SIZES = [8, 100, 1024, 5000, 70000, 3 << 20, 50 << 20]


class Misuse(CommandTest):
    def test_with_no_option_set(self):
        kinds = {"double_free": "double free", "double_free_much_later": "double free",
                 "double_free_across_threads": "double free", "realloc_freed": "double free",
                 "free_inside": "invalid pointer", "free_inside_in_thread": "invalid pointer",
                 "free_stack": "invalid pointer"}
        for mode, kind in kinds.items():
            for size in SIZES:
                for env in (preload(), preload(slabs=0), *[preload() | {"WARM": "1"}] * (size <= 5000)):
                    with self.subTest(mode=mode, size=size, env=env):
                        done = self.call(SUBJECT, mode, size, env=env,
                                         status=-signal.SIGABRT)
                        self.assertRegex(done.err, rf"\Amemmgr: {kind}: .*{done.out.strip()}.*\n\Z")

    def test_a_double_free_hidden_by_a_write_is_caught_at_the_slab(self):
        done = self.call(SUBJECT, "double_free_after_write", 48, env=preload() | {"WARM": "1"},
                         status=-signal.SIGABRT)
        self.assertRegex(done.err, rf"\Amemmgr: double free: .*{done.out.strip()}.*\n\Z")

    def test_an_overflow_into_a_neighbour_is_named(self):
        for slabs in (1, 0):
            done = self.call(SUBJECT, "overflow_and_free_neighbour", 3000, env=preload(slabs=slabs),
                             status=-signal.SIGABRT)
            self.assertRegex(done.err, rf"\Amemmgr: overflow: .*{done.out.strip()}.*\n\Z")

    def test_an_overflowing_block_is_named_when_it_reaches_the_pool(self):
        for slabs, size in ((1, 262144), (0, 3000)):
            done = self.call(SUBJECT, "overflow_into_neighbour_and_free", size, env=preload(slabs=slabs),
                             status=-signal.SIGABRT)
            self.assertRegex(done.err, rf"\Amemmgr: overflow: .*{done.out.strip()}.*\n\Z")

    def test_a_fault_reported_to_a_file_is_announced(self):
        done = self.call(SUBJECT, "overflow", 40, env=preload(check=1, output="log"), status=-signal.SIGABRT)
        self.assertRegex(done.err, r"\Amemmgr: checking found a fault; the report is in .*/log\n\Z")
        self.assertIn("memmgr: overflow: block", (self.folder / "log").read_text())

    def test_checking_mode(self):
        kinds = {"overflow": "overflow", "overflow_and_keep": "overflow",
                 "write_after_free": "write after free", "double_free": "double free"}
        for mode, kind in kinds.items():
            for size in [1, 15, 16, 4096, *SIZES]:
                with self.subTest(mode=mode, size=size):
                    done = self.call(SUBJECT, mode, size, env=preload(check=1), status=-signal.SIGABRT)
                    self.assertRegex(done.err, rf"\Amemmgr: {kind}: block {done.out.strip()} of {size} b")

    def test_a_fault_comes_with_both_stacks(self):
        done = self.call(MEMMGR, "run", "--check", SUBJECT, "write_after_free", 40,
                         status=-signal.SIGABRT)
        self.assertRegex(done.err, r"offset 20\n  allocated at:\n    #0 make_block at .*subject.c:\d+"
                                   r"(.|\n)*  freed at:\n    #0 drop_block at ")
