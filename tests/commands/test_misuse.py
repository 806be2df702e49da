"""Misuse ends in a line that names it, a stack, and an abort."""

import signal

from harness import MEMMGR, SUBJECT, CommandTest, preload

SIZES = [8, 100, 1024, 5000, 70000, 3 << 20, 50 << 20]
STACK = r"  called by thread \d+ at:\n(    #\d+ .*\n)+"
FAULTY = SUBJECT.with_name("faulty")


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
                        self.assertRegex(done.err, rf"\Amemmgr: {kind}: .*{done.out.strip()}.*\n{STACK}\Z")

    def test_a_double_free_hidden_by_a_write_is_caught_at_the_slab(self):
        done = self.call(SUBJECT, "double_free_after_write", 48, env=preload() | {"WARM": "1"},
                         status=-signal.SIGABRT)
        self.assertRegex(done.err, rf"\Amemmgr: double free: .*{done.out.strip()}.*\n\Z")

    def test_an_overflow_into_a_neighbour_is_named(self):
        for slabs in (1, 0):
            done = self.call(SUBJECT, "overflow_and_free_neighbour", 3000, env=preload(slabs=slabs),
                             status=-signal.SIGABRT)
            self.assertRegex(done.err, rf"\Amemmgr: overflow: .*{done.out.strip()}.*\n{STACK}\Z")

    def test_an_overflowing_block_is_named_when_it_reaches_the_pool(self):
        for slabs, size in ((1, 262144 + 48), (0, 3000)):
            done = self.call(SUBJECT, "overflow_into_neighbour_and_free", size, env=preload(slabs=slabs),
                             status=-signal.SIGABRT)
            self.assertRegex(done.err, rf"\Amemmgr: overflow: .*{done.out.strip()}.*\n{STACK}\Z")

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

    def test_the_bad_call_is_named_with_no_option(self):
        done = self.call(MEMMGR, "run", FAULTY, "double_free", 40, status=-signal.SIGABRT)
        self.assertRegex(done.err, r"\Amemmgr: double free: .*\n  called by thread \d+ at:\n    #0 drop_block at ")
        report = self.call(FAULTY, "inner_free", 40, env=preload(), status=-signal.SIGABRT).stderr
        self.assertIn("#0 drop_block at ", self.call(MEMMGR, "symbolize", feed=report).out)

    def test_checking_names_an_underflow_at_each_size_and_alignment(self):
        for size, call in [*((size, "malloc") for size in SIZES),
                           (100, "memalign"), (100, "valloc"), (9000, "realloc")]:
            done = self.call(MEMMGR, "run", "--check", FAULTY, "underflow", size, call, status=-signal.SIGABRT)
            self.assertRegex(done.err, rf"(?s)\Amemmgr: underflow: block \w+ of {size} bytes was written at offset -1,"
                                       r".*allocated at.*make_block.*freed at:\n    #0 drop_block")

    def test_a_write_between_two_blocks_is_blamed_on_the_one_that_it_left(self):
        program = self.program("""int main(int argc, char **argv) {
            char *first = NULL, *second = malloc(32);
            while (second - first != 64) first = second, second = malloc(32);
            memset(first + atoi(argv[1]), 0, atoi(argv[2]));
            printf("%p %p", first, second); fflush(stdout);
            free(argv[3][0] == '1' ? first : second); }""")
        for start, length, kind, blamed in ((40, 24, "underflow", 1), (32, 24, "overflow", 0), (63, 1, "underflow", 1)):
            for freed in "12":
                done = self.call(program, start, length, freed, env=preload(check=1), status=-signal.SIGABRT)
                self.assertRegex(done.err, rf"\Amemmgr: {kind}: block {done.out.split()[blamed]} ")
        done = self.call(program, 32, 32, 1, env=preload(check=1), status=-signal.SIGABRT)
        self.assertIn(f"reaches block {done.out.split()[1]} too", done.err)

    def test_the_quarantine_holds_what_the_manual_says(self):
        program = self.program("""int main(int argc, char **argv) {
            char *stale = malloc(7); free(stale);
            for (int i = atoi(argv[1]); i > 0; i--) free(malloc(atoi(argv[2])));
            *stale = 1; }""")
        for count, size in ((131000, 8), (31, 1 << 20)):
            self.assertRegex(self.call(program, count, size, env=preload(check=1), status=-signal.SIGABRT).err,
                             r"\Amemmgr: write after free: block \w+ of 7 bytes .*\n  allocated(.|\n)*freed at")

    def test_stacks_that_differ_far_from_the_call_are_not_confused(self):
        source = """
            #define CALLER(name, next) __attribute__((noinline)) char *name(int n) \\
                { volatile char pad[n + 1]; char *block = next; pad[0] = 0; return block; }
            CALLER(inner, malloc(8)) CALLER(middle, inner(n)) CALLER(usual, middle(n)) CALLER(rare, middle(n))
            int main(void) { for (int i = 0; i < 1000; i++) free(usual(i % 40)); ((volatile char *)rare(5))[8] = 1; }"""
        for flags in (["-O0"], ["-O1"]):
            done = self.call(MEMMGR, "run", "--check", self.program(source, *flags), status=-signal.SIGABRT)
            self.assertRegex(done.err, r"#1 middle .*\n    #2 rare ")
