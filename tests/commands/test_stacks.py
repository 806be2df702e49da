"""Stacks are followed through any code without harm to the program, and named."""

import struct

from recording import RecordingTest

LOOP = "int main(void) { for (int i = 0; i < 500; i++) %s; }"  # 30 MB, of blocks of 60000 bytes


def assembly(body):
    return '__asm__(".text; .globl odd; .type odd, @function; odd: %s; .size odd, . - odd");' % body


PLUGIN = "char scratch[1 << 20]; void *decode(void) { return malloc(60000); }"
HOST = """int main(int count, char **words) {
    void *(*decode)(void) = dlsym(dlopen("./plugin.so", RTLD_NOW), "decode");
    if (count > 1) unlink("plugin.so");
    chdir("/");
    for (int i = 0; i < 500; i++) decode();
}"""


def move_program_headers(library):
    """Into a new last segment, as patchelf does."""
    header, data = struct.Struct("<IIQQQQQQ"), bytearray(library.read_bytes())
    (start,), (count,) = struct.unpack_from("<Q", data, 32), struct.unpack_from("<H", data, 56)
    table = data[start:start + count * header.size]
    end = max(part[3] + part[6] for part in header.iter_unpack(table) if part[0] == 1)
    data += bytes(-len(data) % 4096)
    address, size = end + -end % 4096, len(table) + header.size + 20000
    table += header.pack(1, 4, len(data), address, address, size, size, 4096)
    struct.pack_into("<Q", data, 32, len(data))
    struct.pack_into("<H", data, 56, count + 1)
    library.write_bytes(data + table + bytes(20000))


class Unwinding(RecordingTest):
    def test_odd_and_wrong_rules_are_survived(self):
        call = "mov $60000, %edi; call malloc@PLT"
        wild_fp = f"mov %rbp, %rbx; RULE; movabs $0x6a09e667f3bcc908, %rbp; {call}; mov %rbx, %rbp; pop %rbx; ret"
        framed = f".cfi_startproc; push %rbx; .cfi_def_cfa_offset 16; {wild_fp}; .cfi_endproc"
        for rule in (".cfi_register rbp, rbx", ".cfi_undefined rbp", "nop", ".cfi_def_cfa rbp, 16",
                     ".cfi_def_cfa_offset 50000000", ".cfi_offset rip, 1000000", ".cfi_offset rbp, -1000000",
                     ".cfi_escape 0x0f, 3, 0x76, 8, 0x06", ".cfi_escape 0x0f, 0xff, 0xff, 0xff, 0x7f",
                     ".cfi_escape 0x10, 6, 0xff, 0xff, 0xff, 0x7f", None):
            with self.subTest(rule=rule):
                body = framed.replace("RULE", rule) if rule else "push %rbx; " + wild_fp.replace("RULE", "nop")
                program = self.program(assembly(body) + LOOP % "odd()")
                self.record_any(program)
                self.expect_held(self.report()["end"], odd=30e6)
                self.record_any(program, leaks=1, check=1)

    def test_stacks_go_on_through_generated_code(self):
        for code in (r"\x55\x48\x89\xe5\xff\xd6\x5d\xc3", r"\x48\x83\xec\x08\xff\xd6\x48\x83\xc4\x08\xc3"):
            self.record_any(self.program("""
                void *(*generate(void))() {
                    return memcpy(mmap(0, 4096, 7, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), "%s", 12);
                }""" % code + LOOP % "generate()(60000, malloc)"))
            self.expect_held(self.report()["end"], main=30e6)

    def test_callers_below_a_deep_recursion_are_told_apart(self):
        chain = "".join(f"void *f{i}(int depth) {{ return f{i - 1}(depth); }}" for i in range(1, 151))
        for depth, start in ((200, "f0"), (10000, "f0"), (200, "f150")):
            first = "void *f0(int depth) { return !depth ? malloc(60000) : rand() % 2 ? f0(depth-1) : f0(depth-1); }"
            callers = f"void orders(void) {{ {start}({depth}); }} void users(void) {{ {start}({depth}); }}"
            self.record_any(self.program(first + chain + callers + LOOP % "i % 4 ? orders() : users()"))
            self.expect_held(self.report()["end"], orders=22.5e6, users=7.5e6)

    def test_a_library_with_moved_program_headers(self):
        self.program(PLUGIN, "-shared", "-fPIC", "-Wl,-z,max-page-size=0x10000", name="plugin.so")
        move_program_headers(self.folder / "plugin.so")
        self.record_any(self.program(HOST))
        self.expect_held(self.report()["end"], decode=30e6, main=30e6)

    def test_a_deleted_plugin_keeps_its_exported_names(self):
        self.program(PLUGIN, "-shared", "-fPIC", name="plugin.so")
        self.record_any(self.program(HOST), "unlink")
        self.assertNotIn("plugin.so", self.files())
        self.expect_held(self.report()["end"], decode=30e6)

    def test_a_program_started_through_the_loader(self):
        self.record_any("/lib64/ld-linux-x86-64.so.2", self.program(LOOP % "malloc(60000)"))
        self.assertEqual(self.report()["program"], "program")
        self.expect_held(self.report()["end"], main=30e6)
