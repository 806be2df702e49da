"""Frames are named from the very build that ran, wherever its files are now."""

import re
import shutil

from harness import MEMMGR, preload
from recording import RecordingTest

SOURCE = """static inline __attribute__((always_inline)) void *inner(void) {
    return malloc(9e7);
}
static __attribute__((noinline)) void *outer(void) {
    void *volatile block = inner();
    return block;
}
int main(void) {
    return !outer();
}"""
CALLS = [("inner", 2), ("outer", 5), ("main", 9)]


class Names(RecordingTest):
    def calls(self, *flags):
        return [(frame["function"], frame["line"]) for frame in self.report(*flags, "rec")["end"][0]["frames"][:3]]

    def test_inlined_calls_and_every_callers_line(self):
        for flags in (["-O0"], ["-O2"], ["-O2", "-gdwarf-4"], ["-O2", "-gz"], ["-O2", "-flto"], ["-O2", "-no-pie"],
                      ["-O2", "-ffunction-sections", "-Wl,--gc-sections"]):
            self.record_any(self.program(SOURCE, *flags))
            self.assertEqual(self.calls(), CALLS, flags)
        self.call("clang", "-g", "-O2", "-include", "stdlib.h", "program.c", "-o", "program")
        self.record_any("./program")
        self.assertEqual(self.calls(), CALLS)
        self.assertEqual(self.report()["end"][0]["frames"][0]["file"], str(self.folder / "program.c"))

    def test_separate_debug_files(self):
        for flags in ([], ["-Wl,--build-id=none"]):
            self.program(SOURCE, "-O2", *flags)
            self.call("sh", "-ec", "objcopy --only-keep-debug program program.dbg; strip program; "
                      "objcopy --add-gnu-debuglink=program.dbg program; mkdir -p kept")
            self.record_any("./program")
            self.assertEqual(self.calls(), CALLS)
            (self.folder / "program.dbg").rename(self.folder / "kept/program.dbg")
            self.assertEqual(self.calls()[0], (None, None))
            self.assertEqual(self.calls("--debug-dir=kept"), CALLS)

    def test_a_binary_that_is_gone_is_found_by_its_build_id(self):
        self.record_any(self.program(SOURCE), leaks=1, output="raw")
        build_id = re.search(r"Build ID: (\w+)", self.call("readelf", "-n", "program").out)[1]
        for flag, path in (("--debug-dir=index", f"index/.build-id/{build_id[:2]}/{build_id[2:]}.debug"),
                           ("--debug-dir=any", "any/release 7/other name"),
                           ("--sysroot=image", f"image/{self.folder}/program")):
            (self.folder / path).parent.mkdir(parents=True)
            shutil.move(self.folder / "program", self.folder / path)
            self.assertIn("is missing", self.text())
            self.assertEqual(self.calls(flag), CALLS)
            self.assertRegex(self.call(MEMMGR, "symbolize", flag, "raw").out, r"#0 inner at .*program.c:2")
            shutil.copy(self.folder / path, self.folder / "program")
        self.assertIn("a folder", self.call(MEMMGR, "report", "--sysroot=nowhere", "rec", status=2).err)

    def test_cxx_frames_are_short_and_the_users_come_first(self):
        (self.folder / "a.cc").write_text(
            "#include <map>\n#include <string>\n#include <vector>\n"
            "using Index = std::map<std::string, std::vector<std::pair<std::string, std::string>>>;\n"
            "template <class T> inline void grow(T &t, const std::string &k, const T &) { t[k].resize(1e6); }\n"
            '__attribute__((noinline)) void fill(Index &index) { grow(index, "key", index); }\n'
            "int main() { fill(*new Index); }")
        self.call("g++", "-O2", "-g", "a.cc")
        leaks = self.call(MEMMGR, "run", "--leaks", "--record=rec", "./a.out").err
        self.assertRegex(leaks, r"allocated at:\n +#\d+ .*grow<\.\.\.>.* at .*a.cc:5\n +calls .*resize.*\n"
                                r" +(inlined in|#\d+) fill\(.* at .*a.cc:6\n +#\d+ main at")
        text = self.call(MEMMGR, "report", "rec").out
        self.assertRegex(text, r"\d\d% .*grow<.*a.cc:5\n +from fill")
        self.assertLessEqual(max(map(len, (leaks + text).splitlines())), 200)

    def test_a_stripped_or_rebuilt_binary_gets_a_note_and_no_wrong_name(self):
        source = ("void *malloc(unsigned long); void near(void) {} static void %s(void) { malloc(9e7); } "
                  "int main(void) { %s(); }")
        for flags, rebuilt, note in ((["-s", "-rdynamic"], False, "is stripped"), (["-g"], True, "rebuilt")):
            (self.folder / "a.c").write_text(source % ("first", "first"))
            self.call("gcc", "-w", "-fno-builtin", *flags, "a.c")
            self.call("./a.out", env=preload(record="rec", leaks=1, output="raw"))
            if rebuilt:
                (self.folder / "a.c").write_text(source % ("other", "other"))
                self.call("gcc", "-w", "-fno-builtin", *flags, "a.c")
            self.assertIsNone(self.report()["end"][0]["frames"][0]["function"])
            for text in (self.call(MEMMGR, "report", "rec").out, self.call(MEMMGR, "symbolize", "raw").out):
                self.assertRegex(text, rf"a.out\+0x(.|\n)*a.out .*{note}")
                self.assertNotRegex(text, r"\b(near|other)\b")
            (self.folder / "raw").unlink()
