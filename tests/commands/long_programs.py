"""Slower software, for scripts/test --long."""

import os
import re
import shutil
import tempfile

import wide_programs
from harness import LIBRARY, PYTHON, ROOT

BOTH = wide_programs.MODES[:2]
GO_PROGRAM = """
package main

// #include <stdlib.h>
// #include <string.h>
import "C"
import ("fmt"; "strings"; "unsafe")

func main() {
    texts, sums := make(chan *C.char, 999), make(chan int)
    for i := 0; i < 8; i++ {
        go func() { for n := 0; n < 20000; n++ { texts <- C.CString(strings.Repeat("x", n % 3000)) } }()
        go func() {
            sum := 0
            for n := 0; n < 20000; n++ { text := <-texts; sum += int(C.strlen(text)); C.free(unsafe.Pointer(text)) }
            sums <- sum
        }()
    }
    total := 0
    for i := 0; i < 8; i++ { total += <-sums }
    fmt.Println(total)
    C.exit(0) // Go's own exit tells no library
}
"""
POSTGRESQL = """
PATH=$(echo /usr/lib/postgresql/*/bin):$PATH
initdb -A trust "$0" >/dev/null
pg_ctl -s -w -D "$0" -l "$0/log" -o "-c listen_addresses= -k $0" start
trap 'pg_ctl -s -D "$0" stop; cat "$0/log" >&2' EXIT
psql -h "$0" -qAt postgres -c "create table t as select i, md5(i::text) m from generate_series(1, 300000) i;
    create index on t (m); select md5(string_agg(a.m, '' order by a.m)) from t a join t b using (m)"
"""


class LongPrograms(wide_programs.ProgramTest):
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
        self.same("java", "Sum.java", modes=wide_programs.MODES[:3], least=10000)

    def test_go_with_cgo(self):
        (self.folder / "main.go").write_text(GO_PROGRAM)
        self.call("go", "build", "main.go", env={"GOCACHE": str(self.folder / "cache"), "GOFLAGS": "-mod=mod"})
        self.same("./main", least=100000)

    def test_numpy_with_multiprocessing(self):
        self.same(PYTHON, "-c", "import multiprocessing, numpy\n"
                  "def work(n): return int(numpy.sort(numpy.arange(n * 50000)[::-1] % 977).cumsum()[-1])\n"
                  "with multiprocessing.Pool(3) as pool: print(pool.map(work, range(1, 60)))", least=100000)

    def test_postgresql(self):
        # It refuses to run as root, and its user must be able to read the library.
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        os.chmod(folder.name, 0o777)
        library = shutil.copy(LIBRARY, folder.name)
        as_user = ["setpriv", "--reuid=nobody", "--regid=nogroup", "--clear-groups"] * (os.getuid() == 0)
        outputs = []
        for number, settings in enumerate(({}, {"LD_PRELOAD": library}, {"LD_PRELOAD": library, "MEMMGR_STATS": "1"})):
            outputs.append(self.call(*as_user, "env", "-C", folder.name, *map("=".join, settings.items()),
                                     "sh", "-ec", POSTGRESQL, f"{folder.name}/{number}"))
        self.assertRegex(outputs[0].out, r"\A[0-9a-f]{32}\n\Z")
        self.assertEqual({done.out for done in outputs}, {outputs[0].out})
        self.assertIn("memmgr: statistics for postgres", outputs[2].err)

    def test_ffmpeg(self):
        self.same("ffmpeg", "-v", "error", "-f", "lavfi", "-i", "testsrc2=duration=3:size=640x360", "-threads", 4,
                  "-vf", "scale=320:180,gblur", "-c:v", "ffv1", "-f", "md5", "-", least=1000)

    def test_a_headless_browser(self):
        (self.folder / "a.html").write_text(
            "<body><script>for (let i = 0; i < 5000; i++) document.body.append(new Image, i)</script>")
        # Chromium has its own allocator; memmgr serves its launcher, and must not get in its way.
        self.same("chromium", "--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking",
                  f"--user-data-dir={self.folder}/profile", "--dump-dom", (self.folder / "a.html").as_uri(),
                  modes=BOTH)

    def test_building_this_project(self):
        self.same("sh", "-ec", 'rm -rf b; cmake -S "$0" -B b >/dev/null; make -C b -j2 >/dev/null; '
                  "cksum b/memmgr b/libmemmgr-region.a", ROOT, modes=BOTH, least=100000)
