"""What docs/limits.md says happens where a preload does not work."""

import json
import os

from harness import LIBRARY, CommandTest, preload

PLAIN = "#include <stdlib.h>\nint main(void) { return !malloc(77); }"


class Limits(CommandTest):
    def run_built(self, compiler, *flags, source=PLAIN, **options):
        (self.folder / "program.c").write_text(source)
        self.call(compiler, "-w", "-fno-builtin", *flags, "program.c", "-o", "program")
        settings = [f"{name}={value}" for name, value in preload(**options).items()]
        return self.call("setarch", "-R", "env", *settings, "./program", status=None)

    def test_sanitizers(self):
        done = self.run_built("gcc", "-fsanitize=address")
        self.assertNotEqual(done.returncode, 0)
        self.assertIn("does not come first", done.err)
        # The pool's address is random, and a few of them suit ThreadSanitizer.
        runs = [self.run_built("gcc", "-fsanitize=thread", stats="json") for _ in range(15)]
        self.assertTrue(any(done.returncode for done in runs))
        for done in runs:
            self.assertRegex(done.err, "unexpected memory mapping" if done.returncode else '"allocations":[1-9]')
        done = self.run_built("gcc", "-fsanitize=leak", stats="json")
        self.assertEqual(done.returncode, 0)
        self.assertGreater(json.loads(done.err)["allocations"], 0)
        done = self.run_built("clang", "-fsanitize=address", stats="json")
        self.assertIn("77 byte(s) leaked", done.err)
        self.assertNotRegex(done.err, '"program","allocations":[1-9]')

    def test_a_program_with_thread_sanitizer_inside_it_runs(self):
        for options in ({}, {"stats": 1, "guard": 1, "background": 1}):
            for compiler, *flags in (("clang",), ("gcc", "-static-libtsan")):
                done = self.run_built(compiler, "-fsanitize=thread", *flags, **options)
                self.assertEqual((done.returncode, done.err), (0, ""))

    def test_a_static_program_runs_without_it_and_a_musl_program_not_at_all(self):
        done = self.run_built("gcc", "-static", stats="json")
        self.assertEqual((done.returncode, done.err), (0, ""))
        self.assertEqual(self.run_built("musl-gcc").returncode, 127)

    def test_libc_free_by_that_name(self):
        declared = "#include <stdlib.h>\nvoid *__libc_malloc(size_t); void __libc_free(void *);\n"
        self.assertLess(self.run_built("gcc", source=declared + "int main(void) { __libc_free(malloc(5000)); }")
                        .returncode, 0)
        self.assertEqual(self.run_built("gcc", source=declared + "int main(void) { free(__libc_malloc(5000)); }")
                         .returncode, 0)

    def test_the_extra_descriptor(self):
        def extra(limit=4096, **options):
            settings = " ".join(f"{name}='{value}'" for name, value in preload(**options).items())
            listed = self.call("sh", "-c", f"ulimit -n {limit}; {settings} ls /proc/self/fd").out
            return [number for number in map(int, listed.split()) if number > 3]

        self.assertEqual((extra(), extra(stats=1), extra(check=1)), ([], [1000], [1000]))
        self.assertEqual(extra(256, stats=1), [250])
        self.assertEqual(extra(stats=1, output="log"), [])
        self.assertEqual(extra(stats=1, output="log", profile=os.fspath(LIBRARY / "heap")), [1000])
