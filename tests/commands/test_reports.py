"""The profile, the live blocks, the picture, and reports on a signal."""

import re
import shutil
import signal
import subprocess
import tempfile
import time
from xml.etree import ElementTree

from harness import MEMMGR, PROGRAMS, SUBJECT, CommandTest, preload


class Reports(CommandTest):
    def test_real_readers_name_the_holders(self):
        plain = tempfile.TemporaryDirectory()  # the readers cannot find a program whose path has a space
        self.addCleanup(plain.cleanup)
        subject = shutil.copy(SUBJECT, plain.name)
        for rate, tolerance in (("64K", 0.25), ("1", 0.002)):
            self.call(subject, "holders", env=preload(profile="heap", profile_rate=rate))
            for reader in ("jeprof", "google-pprof"):
                text = self.call(reader, "--text", "--show_bytes", subject, "heap").out
                rows = {row[5]: (int(row[0]), int(row[3])) for row in map(str.split, text.splitlines()[1:])}
                self.assertAlmostEqual(rows["hold_large"][0] / 60e6, 1, delta=tolerance)
                self.assertAlmostEqual(rows["hold_small"][0] / 30e6, 1, delta=tolerance)
                self.assertEqual(rows["through_alloca"][1], rows["hold_small"][0])
                self.assertEqual(rows.get("hold_nothing", (0, 0))[0], 0)

    def test_live_blocks_are_exact_and_named(self):
        report = self.call(MEMMGR, "run", "--stats=0", "--leaks", SUBJECT, "holders").err
        self.assertRegex(report, r"\Amemmgr: 90777000 bytes \(86.6 MiB\) in 300601 blocks still live")
        groups = [(int(group.split()[0]), re.findall(r"#\d+ (\w+) at .*subject.c:\d+", group))
                  for group in report.split("\n\n")[1:]]
        self.assertEqual(groups, [(60000000, ["hold_large", "holders", "main"]),
                                  (30000000, ["hold_small", "through_alloca", "holders", "main"]),
                                  (777000, ["hold_in_handler", "holders", "main"])])

    def test_reports_are_whole_after_the_first_thread_has_left(self):
        report = self.call(MEMMGR, "run", "--leaks", "--profile=heap", SUBJECT, "first_thread_leaves", 54321).err
        self.assertRegex(report, r"resident  [\d.]+ MiB(.|\n)*54321 bytes .*\n +#0 make_block at")
        self.assertIn("libmemmgr.so", (self.folder / "heap").read_text())

    def test_stacks_stay_true_when_a_plugin_takes_the_place_of_another(self):
        (self.folder / "plugin.c").write_text(
            "void *malloc(unsigned long); __attribute__((noinline)) static void *NAME(void) { volatile char a[N];"
            "void *p = malloc(N); a[0] = 1; return p; } void *make(void) { return (char *)NAME() + 1; }")
        (self.folder / "host.c").write_text(
            "#include <dlfcn.h>\n#include <stdio.h>\nint main(int c, char **v) { while (*++v) {"
            'void *h = dlopen(*v, RTLD_NOW); void *(*make)(void) = dlsym(h, "make"); printf("%p ", make);'
            "make(); dlclose(h); } }")
        self.call("gcc", "-g", "host.c", "-o", "host")
        for identity in ("sha1", "none"):
            for name, size in (("large", 2000000), ("small", 100000)):
                self.call("gcc", "-O2", "-g", "-shared", "-fPIC", f"-DNAME={name}", f"-DN={size}", "plugin.c",
                          f"-Wl,--build-id={identity}", "-o", f"{name}.so")
            done = self.call(MEMMGR, "run", "--leaks", "./host", "./large.so", "./small.so")
            self.assertEqual(len(set(done.out.split())), 1)
            for name, size in (("large", 2000000), ("small", 100000)):
                self.assertRegex(done.err, rf" {size} bytes .*\n +#0 {name} at .*\n +#1 make at .*\n +#2 main at")

    def test_stacks_cross_a_realigned_frame(self):
        (self.folder / "a.c").write_text(
            "void *malloc(unsigned long); void *volatile kept; __attribute__((noinline)) void inner(int n) {"
            "_Alignas(256) char a[9]; kept = a; kept = __builtin_alloca(n); kept = malloc(4242); kept = 0; }"
            "int main(int c, char **v) { inner(c); return 0; }")
        self.call("gcc", "-O2", "-g", "a.c")
        self.assertRegex(self.call(MEMMGR, "run", "--leaks", "./a.out").err, r"#0 inner at .*\n +#1 main at")

    def test_a_failed_realloc_leaves_its_block_on_record(self):
        for check in (0, 1):
            report = self.call(SUBJECT, "failed_realloc", 12345, env=preload(leaks=1, check=check)).err
            self.assertRegex(report, r"\Amemmgr: 12345 bytes .* in 1 block")

    def test_cxx_names_are_demangled_and_long_reports_are_cut(self):
        (self.folder / "a.cc").write_text(
            "namespace n { template <int i> void f() { new int[i]; if constexpr (i > 1) f<i - 1>(); } }"
            "int main() { n::f<30>(); }")
        self.call("g++", "-g", "-std=c++17", "a.cc")
        self.call("./a.out", env=preload(leaks=1, output="raw"))
        report = self.call(MEMMGR, "symbolize", "raw").out
        self.assertRegex(report, r"void n::f<30>\(\) at .*a.cc:1")
        self.assertRegex(report, r"\n  and \d+ bytes in 11 blocks from 11 more call stacks\n(.*stripped.*\n)*\Z")

    def test_the_picture_is_small_and_well_formed(self):
        name = "a<b>&'\""
        shutil.copy(SUBJECT, self.folder / name)
        for size in (200, 3 << 20):
            self.call(self.folder / name, "sparse", size, env=preload(map="heap.svg"))
            self.assertLess((self.folder / "heap.svg").stat().st_size, 2e6)
            picture = ElementTree.parse(self.folder / "heap.svg").getroot()
            words = " ".join(picture.itertext())
            self.assertIn(f"Heap of {name} (pid", words)
            self.assertIn("live in 2,666 blocks", words)
            self.assertTrue(any(len(path.get("d")) > 100 for path in picture.findall("{*}path")))

    def test_an_unwritable_path_gets_one_line(self):
        for options in ({"profile": "no/x"}, {"map": "/dev/full"}, {"stats": 1, "leaks": 1, "output": "no/x"},
                        {"stats": 1, "output": "/dev/full"}, {"profile": "no/x", "output": "log"}):
            done = self.call("echo", "fine", env=preload(**options))
            self.assertEqual(done.out, "fine\n")
            self.assertRegex(done.err, r"\Amemmgr: cannot write .*(no/x: No such|full: No space).*\n\Z")

    def test_reports_to_a_file_cost_the_program_no_descriptor(self):
        listing = self.call("ls", "/proc/self/fd", env=preload(stats=1, map="heap.svg", output="log")).out
        self.assertEqual(listing, self.call("ls", "/proc/self/fd").out)
        self.assertEqual(sorted(self.files()), ["heap.svg", "log"])

    def test_children_get_files_of_their_own(self):
        self.call(SUBJECT, "forks", env=preload(profile="heap", map="heap.svg"))
        self.assertEqual(sorted(re.sub(r"\d+", "N", name) for name in self.files()),
                         ["heap", "heap.N", "heap.N", "heap.N.svg", "heap.N.svg", "heap.svg"])
        self.call("dash", "-c", "ls; ls; true", env=preload(profile="shell"))
        self.assertEqual(sum(name.startswith("shell") for name in self.files()), 3)

    def test_reports_on_a_signal_idle_or_inside_malloc(self):
        for busy in (0, 1):
            server = self.start(SUBJECT, "serve", busy, stdout=subprocess.PIPE, env=preload(
                signal="usr2", stats="json", output=f"stats{busy}", map=f"map{busy}.svg"))
            server.stdout.readline()
            for number in range(1, 21):
                server.send_signal(signal.SIGUSR2)
                picture = self.folder / f"map{busy}.{number}.svg"
                deadline = time.monotonic() + 20
                while not (picture.exists() and picture.read_text().endswith("</svg>\n")):
                    self.assertLess(time.monotonic(), deadline)
                    time.sleep(0.002)
            server.terminate()
            self.assertEqual(server.wait(20), 7)
            self.assertEqual(len(self.reports(f"stats{busy}")), 21)

    def test_a_report_with_names_causes_no_sigchld(self):
        done = self.call(MEMMGR, "run", "--signal=USR2", "--leaks", self.program("""
            volatile int ended;
            void on_child(int number) { ended++; }
            void make_ticket(void) { malloc(100000); }
            int main(void) {
                signal(SIGCHLD, on_child), make_ticket(), raise(SIGUSR2), usleep(50000);
                return ended || wait(NULL) != -1;
            }"""))
        self.assertEqual(done.err.count("#0 make_ticket"), 2)

    def test_every_option_at_once_on_threads_and_forks(self):
        options = preload(check=1, leaks=1, stats=1, profile="heap", map="map", output="log")
        self.assertEqual(self.call("perl", PROGRAMS / "hashes.pl", 1, env=options).out,
                         self.call("perl", PROGRAMS / "hashes.pl", 1).out)
        self.call(SUBJECT.with_name("stress"), env=options)
        self.assertIn("still live in stress", (self.folder / "log").read_text())
