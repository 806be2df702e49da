"""Guarding and recording in runtimes that handle signals or generate code, and in real programs."""

from harness import PROGRAMS, CommandTest, preload
from recording import RecordingTest, functions
from test_guard import ABRT, BUG, EVERY_BLOCK, RUN, SEGV


class Guarded(CommandTest):
    def test_node_with_webassembly(self):
        """The module has one page of memory, and loads from the address that it is given."""
        (self.folder / "trap.js").write_text("""
            const code = Buffer.from("0061736d0100000001060160017f017f030201000503010001070801046c6f616400000a09010700"
                                     + "20002802000b", "hex");
            const {load} = new WebAssembly.Instance(new WebAssembly.Module(code)).exports;
            let traps = 0;
            for (let i = 0; i < 200; i++) try { load(1 << 20); } catch (error) { traps += /out of bounds/.test(error); }
            console.log(traps);
            if (process.argv[2]) process.dlopen({exports: {}}, process.argv[2]);""")
        self.program(f"{BUG} __attribute__((constructor)) void start(void) {{ for (int i = 0; i < 9999; i++) bug(); }}",
                     "-shared", "-fPIC", name="addon.so")
        done = self.call("node", "trap.js", env=EVERY_BLOCK)
        self.assertEqual((done.out, done.err), ("200\n", ""))
        done = self.call(*RUN, "node", "trap.js", "./addon.so", status=SEGV)
        self.assertRegex(done.out + done.err, r"\A200\nmemmgr: write after free: .*\n.*\n    #0 bug at")

    def test_a_jvm(self):
        (self.folder / "Nulls.java").write_text("""
            public class Nulls {
                static int length(String text) { return text.length(); }
                public static void main(String[] words) {
                    int caught = 0;
                    for (int i = 0; i < 300000; i++)
                        try { length(i % 1000 == 999 ? null : "a"); } catch (NullPointerException e) { caught++; }
                    System.out.println(caught);
                    if (words.length > 0) System.load(words[0]);
                } }""")
        self.program(f"{BUG} __attribute__((constructor)) void start(void) {{ for (int i = 0; i < 9999; i++) bug(); }}",
                     "-shared", "-fPIC", name="native.so")
        self.call("javac", "Nulls.java")
        done = self.call("java", "-Xcheck:jni", "Nulls", env=EVERY_BLOCK)
        self.assertEqual((done.out, done.err), ("300\n", ""))
        done = self.call(*RUN, "java", "Nulls", self.folder / "native.so", status=ABRT)  # by its crash handler
        self.assertRegex(done.err, r"\Amemmgr: write after free: .*\n.*\n    #0 bug at")
        self.assertIn("SIGSEGV", done.out)

    def test_correct_programs_are_never_reported(self):
        for command in (["/usr/bin/python3", PROGRAMS / "objects.py", 1], ["perl", PROGRAMS / "hashes.pl", 1],
                        ["sqlite3", ":memory:", ".parameter set :scale 1", f".read '{PROGRAMS / 'tables.sql'}'"],
                        ["g++", "-fsyntax-only", PROGRAMS / "orders.cc"], ["sh", "-c", "seq 300000 | xz -T4 | wc -c"]):
            with self.subTest(command=command):
                done = self.call(*command, env=EVERY_BLOCK | preload(stats="json", output="log"))
                self.assertEqual((done.out, done.err), (self.call(*command).out, ""))
                self.assertGreater(self.reports("log")[-1]["allocations"], 0)

    def test_memory_and_mappings_at_the_default_rate(self):
        program = self.program(r"""int main(void) {
            for (int i = 0; i < 100000000; i++) i % 8 ? free(malloc(8)) : (void)memset(malloc(8), 1, 8);
            char command[99];
            sprintf(command, "wc -l </proc/%d/maps; cut -d' ' -f2 /proc/%1$d/statm", getpid());
            return system(command); }""", "-O1")
        (plain_maps, plain_pages), (maps, pages) = (map(int, self.call(program, env=preload(guard=on)).out.split())
                                                    for on in (0, 1))
        self.assertIn(maps - plain_maps, range(500, 4100))
        self.assertLess(pages - plain_pages, (8 << 20) // 4096)


class Recorded(RecordingTest):
    def test_node_has_several_segments_of_code(self):
        self.record_any("node", "-e", "k = []; for (let i = 0; i < 500; i++) k.push(Buffer.alloc(100000))")
        named = sum(stack["bytes"] for stack in self.report()["peak"] if "ArrayBuffer" in str(functions(stack)[:3])
                    and "node::Start" in str(functions(stack)))
        self.assertAlmostEqual(named / 50e6, 1, delta=0.15)
