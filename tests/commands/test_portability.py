"""Other word sizes, processors and page sizes, under qemu."""

from harness import ROOT, CommandTest


class Portability(CommandTest):
    def test_regions_as_32_bit_and_freestanding(self):
        headers = self.call("gcc", "-print-file-name=include").out.strip()
        strict = ["gcc", "-m32", "-O2", "-Wall", "-Wextra", "-Wconversion", "-Werror", f"-I{ROOT}/include"]
        self.call(*strict, "-ffreestanding", "-nostdinc", "-isystem", headers, f"-I{ROOT}/src", "-c",
                  *ROOT.glob("src/core/*.c"), *ROOT.glob("src/region/*.c"))
        self.call(*strict, "-static", *self.folder.glob("*.o"), *ROOT.glob("tests/unit/model*.c"))
        self.call("qemu-i386", "./a.out")

    def test_aarch64_with_small_and_large_pages(self):
        compiler = "aarch64-linux-gnu-gcc"
        self.call("cmake", "-S", ROOT, "-B", ".", "-DCMAKE_SYSTEM_NAME=Linux", "-DMEMMGR_STRICT=ON",
                  "-DCMAKE_SYSTEM_PROCESSOR=aarch64", f"-DCMAKE_C_COMPILER={compiler}")
        self.call("cmake", "--build", ".", "-j2")
        common = [compiler, "-O1", "-w", "-fno-builtin", "-D_GNU_SOURCE", f"-I{ROOT}/include"]
        self.call(*common, "-o", "contract", ROOT / "tests/preload/cases.c",
                  ROOT / "tests/preload/contract.c")
        self.call(*common, "-o", "subject", ROOT / "tests/commands/subject.c")
        for page_size in (4096, 65536):
            qemu = ["qemu-aarch64", "-p", page_size, "-L", "/usr/aarch64-linux-gnu", "-E", "LD_PRELOAD=./libmemmgr.so"]
            for case in ("size_zero_gives_unique_blocks", "usable_bytes_are_writable_and_survive_realloc",
                         "alignments_are_honoured_or_refused", "is_live_is_exact_on_any_address",
                         "calloc_zeroes_used_and_locked_pages"):
                self.call(*qemu, "./contract", case)
            done = self.call(*qemu, "-E", "MEMMGR_CHECK=1,MEMMGR_LEAKS=1", "./subject", "counted", 1000)
            self.assertIn("4096000 bytes (3.9 MiB) in 4000 blocks, allocated at:\n    #0", done.err)
