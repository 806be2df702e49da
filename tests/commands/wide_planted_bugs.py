"""Bugs that are planted in the source of Duktape, a JavaScript engine, are found at the default rate."""

import signal
from pathlib import Path

from harness import MEMMGR, CommandTest

SOURCE = Path("/usr/share/duktape")
MAIN = """
#include "duktape.c"
int bug;
int main(int argc, char **argv)
{
    bug = atoi(argv[1]);
    duk_context *context = duk_create_heap_default();
    duk_eval_string(context, argv[2]);
    puts(duk_to_string(context, -1));
}
"""
SCRIPT = "var n = 0; for (var i = 0; i < 300000; i++) n += JSON.stringify({key: Array(i % 40).join('x') + i}).length; n"
# Each follows its line, and is switched on by its number. The first is hidden by the allocator's rounding.
PLANTS = [("\t\tdata_tmp[blen] = (duk_uint8_t) 0;\n",
           "if (bug == 1 && (sizeof *res + blen + 1) % 16) data_tmp[blen + 1] = 0;\n"),
          ("\tDUK_FREE(heap, DUK_HOBJECT_GET_PROPS(heap, h));\n",
           "if (bug == 2 && h->props) (void)*(volatile char *)h->props;\n"),
          ("\tres = (duk_hbuffer *) DUK_ALLOC(heap, alloc_size);\n",
           "if (bug == 3) (void)((volatile char *)res)[-1];\n")]


class PlantedBugs(CommandTest):
    def test_each_is_found_and_the_engine_without_them_runs(self):
        source = (SOURCE / "duktape.c").read_text()
        for line, plant in PLANTS:
            self.assertEqual(source.count(line), 1, line)
            source = source.replace(line, line + plant)
        (self.folder / "duktape.c").write_text(f"extern int bug;\n{source}")
        engine = self.program(MAIN, f"-I{SOURCE}", "-lm")
        guarded = [MEMMGR, "run", "--guard", "--stats=0"]
        self.assertEqual(self.call(*guarded, "--guard-rate=50", engine, 0, SCRIPT).out,
                         self.call(engine, 0, SCRIPT).out)
        for bug, words, culprit, maker in (
                (1, "overflow", "duk__strtable_alloc_hstring", "duk__strtable_alloc_hstring"),
                (2, "read after free", "duk_free_hobject", "duk_hobject_realloc_props"),
                (3, "underflow", "duk_hbuffer_alloc", "duk_hbuffer_alloc")):
            done = self.call(*guarded, engine, bug, f"for (var k = 0; k < 9; k++) {{ {SCRIPT} }}", status=None)
            self.assertIn(-done.returncode, (signal.SIGSEGV, signal.SIGABRT))
            self.assertRegex(done.err, rf"\Amemmgr: {words}: (.|\n)*allocated by .*\n(    .*\n){{0,4}}.*{maker} at ")
            if -done.returncode == signal.SIGSEGV:
                self.assertRegex(done.err, rf"\A.*\n.*\n    #0 {culprit} at ")
