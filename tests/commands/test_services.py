"""One recording for a whole service: daemons, workers, and restarts."""

import mmap
import os
import signal
import struct
import subprocess
import time
import unittest

from harness import MEMMGR, preload
from recording import FINE, RecordingTest, bytes_under

HOLD = r"""
#define HOLDER(name) void name(int megabytes) \
    { for (int i = 0; i < 20 * megabytes; i++) memset(malloc(50000), 1, 50000); }
HOLDER(load_config) HOLDER(fill_cache) HOLDER(serve_client)
void work_for(int milliseconds) { while (milliseconds--) { free(malloc(100000)); usleep(1000); } }
"""
SHEET, USED_BYTES_AT = 4096, 104
AS_ROOT = unittest.skipUnless(os.geteuid() == 0, "needs root")


class ServiceTest(RecordingTest):
    def service(self, main):
        return self.program(f"{HOLD}\nint main(int argc, char **argv) {{ {main} return 0; }}")


class Processes(ServiceTest):
    def test_a_daemon_is_shown_with_what_it_inherited(self):
        self.record_any(self.service("""
            load_config(10);
            if (fork() || setsid() < 0 || fork()) return 0;
            usleep(200000); fill_cache(50);"""))
        self.assertEqual(self.files(), ["program", "program.c", "rec"])
        report = self.report()
        self.assertTrue(report["ended"])
        for moment in ("peak", "end"):
            self.expect_holders(report[moment], load_config=10e6, fill_cache=50e6)

    def test_workers_are_summed_and_what_they_share_counts_once(self):
        self.record_any(self.service("""
            int ends[2]; pipe(ends);
            setpgid(0, 0);
            load_config(20);
            for (int i = 1; i <= 4; i++)
                if (!fork()) { serve_client(5 * i); write(ends[1], "", 1); pause(); }
            for (int i = 0; i < 4; i++) read(ends[0], &argc, 1);
            signal(SIGTERM, SIG_IGN); kill(0, SIGTERM);
            while (wait(NULL) > 0) {}
            work_for(300);"""))
        report = self.report()
        self.expect_holders(report["peak"], load_config=20e6, serve_client=50e6)
        self.expect_holders(report["end"], load_config=20e6)
        self.assertAlmostEqual(max(moment["resident_bytes"] for moment in report["timeline"]), 72e6, delta=12e6)
        largest = max(report["processes"][1:], key=lambda process: process["peak_bytes"])["pid"]
        self.expect_holders(self.report(f"--pid={largest}", "rec")["peak"], load_config=20e6, serve_client=20e6)
        self.assertRegex(self.text(), rf"(?s)5 processes.*--pid.*{largest}")
        self.assertIn("is not in rec", self.call(MEMMGR, "report", "--pid=1", "rec", status=1).err)

    def test_small_workers_of_a_large_parent_are_counted(self):
        self.record_any(self.service("""
            int ends[2]; pipe(ends);
            setpgid(0, 0);
            load_config(100); work_for(5);
            for (int i = 0; i < 12; i++) {
                if (!fork()) { serve_client(4); write(ends[1], "", 1); pause(); }
                read(ends[0], &argc, 1);
            }
            signal(SIGTERM, SIG_IGN); kill(0, SIGTERM);
            while (wait(NULL) > 0) {}"""), huge_pages="0")
        report = self.report()
        self.expect_holders(report["peak"], load_config=100e6, serve_client=48e6)
        resident = max(moment["resident_bytes"] for moment in report["timeline"])
        self.assertAlmostEqual(resident, 150e6, delta=48e6 / 8 + 4e6)

    def test_a_worker_that_becomes_another_program_leaves_the_sum(self):
        self.record_any(self.service("""
            int child = fork();
            if (!child) { serve_client(30); execlp("sleep", "sleep", "9", NULL); }
            work_for(600); kill(child, SIGKILL);"""))
        report = self.report()
        self.expect_held(report["peak"], serve_client=30e6)
        self.assertEqual(bytes_under(report["end"], "serve_client"), 0)

    def test_thousands_of_workers_fit_and_their_peak_is_kept(self):
        self.record_any(self.service("""
            load_config(10);
            for (int i = 0; i < 3000; i++) {
                if (!fork()) { i == 500 ? fill_cache(40) : malloc(2000000); _exit(0); }
                wait(NULL);
            }"""))
        self.assertLess((self.folder / "rec").stat().st_blocks * 512, 6 << 20)
        report = self.report()
        self.expect_holders(report["peak"], load_config=10e6, fill_cache=40e6)
        self.expect_holders(report["end"], load_config=10e6)
        live = sorted(moment["live_bytes"] for moment in report["timeline"])
        self.assertLess(live[len(live) * 9 // 10], 14e6)

    def test_workers_may_be_killed_at_any_instant(self):
        self.record_any(self.service("""
            load_config(10);
            for (int i = 0; i < 600; i++) {
                int child = fork();
                while (!child) free(malloc(5000000));
                /* The early kills meet a worker while it takes the last one off the roll. */
                usleep(rand() % (i % 2 ? 600 : 4000)); kill(child, SIGKILL); wait(NULL);
            }"""))
        self.assertNotIn("damaged", self.text())
        self.expect_holders(self.report()["end"], load_config=10e6)

    def test_a_segment_that_a_kill_left_empty_does_not_keep_its_worker_alive(self):
        self.record_any(self.service("""
            load_config(10);
            if (!fork()) { serve_client(30); raise(SIGKILL); }
            wait(NULL);"""))
        head = struct.Struct("=4I2Q")  # kind, member, place, is_end, from, until
        with open(self.folder / "rec", "r+b") as file, mmap.mmap(file.fileno(), 0) as sheets:
            used, = struct.unpack_from("=Q", sheets, USED_BYTES_AT)
            heads = [head.unpack_from(sheets, at) for at in range(SHEET, used, SHEET)]
            kind, worker, _, _, start, _ = max((each for each in heads if each[3]), key=lambda each: each[1])
            head.pack_into(sheets, used, kind, worker, 0, 0, start + 1, 0)
            struct.pack_into("=Q", sheets, USED_BYTES_AT, used + SHEET)
        report = self.report()
        self.assertTrue(report["ended"])
        self.expect_holders(report["end"], load_config=10e6)

    @AS_ROOT
    def test_it_goes_on_with_no_descriptors_rights_or_files(self):
        self.record_any(self.service("""
            closefrom(3);
            if (mkdir("jail", 0755) || chroot("jail") || chdir("/") || setuid(65534)) return 1;
            fill_cache(50);
            if (!fork()) { serve_client(30); return 0; }
            wait(NULL);"""))
        report = self.report()
        self.assertTrue(report["ended"])
        self.expect_holders(report["peak"], fill_cache=50e6, serve_client=30e6)
        self.assertAlmostEqual(report["timeline"][-1]["resident_bytes"], 52e6, delta=8e6)
        self.assertIn("partly estimated", self.text())

    def test_it_never_takes_a_low_descriptor_beside_a_thread(self):
        self.record_any(self.program(r"""
            _Atomic int done;
            void *work(void *unused) { for (int i = 0; i < 20000; i++) free(malloc(1000000 + 100 * i)); done = 1; }
            int main(int argc, char **argv) {
                pthread_t worker;
                pthread_create(&worker, NULL, work, NULL);
                for (int turn = 0; !done; turn++) {
                    if (turn == 1000) closefrom(3);
                    close(0);
                    if (open("/dev/null", O_RDONLY) != 0 || open("/dev/null", O_RDONLY) != 3) return 1;
                    close(3);
                }
            }"""))
        self.assertTrue(self.report()["ended"])

    def test_a_recording_that_stopped_is_not_called_a_kill(self):
        program = self.program(r"""
            void descend(int depth, int way) {
                if (!depth) malloc(100000);
                else if (way & 1) descend(depth - 1, way / 2);
                else descend(depth - 1, way / 2);
            }
            int main(void) {
                for (int i = 0; i < 8; i++)
                    if (!fork()) { for (int way = 0; way < 64; way++) descend(6, way); sleep(1); _exit(0); }
                while (wait(NULL) > 0) {}
            }""")
        done = self.record_any("sh", "-c", f"ulimit -f 64; exec {program}")
        self.assertRegex(done.err, r"\Amemmgr: cannot write .*too large\n\Z")
        self.assertRegex(self.text(), "recording stopped here.*went on: the file was full")
        self.assertNotIn("killed", self.text())
        self.assertTrue(self.report()["stopped"])


class Restarts(ServiceTest):
    def peaks(self):
        return {name: round(sum(stack["bytes"] for stack in self.report(name)["peak"]) / 10e6)
                for name in self.files() if name.startswith("rec")}

    def setUp(self):
        super().setUp()
        self.command = self.service("""
            fill_cache(atoi(argv[1]));
            if (argc > 3 && !fork()) { serve_client(10); close(1); read(0, &argc, 1); return 0; }
            if (*argv[2] == 'k') raise(SIGKILL);
            return atoi(argv[2]);""")

    def test_the_last_run_that_was_killed_is_previous(self):
        self.record_any(self.command, 50, "kill", status=-signal.SIGKILL)
        self.record_any(self.command, 30, 1, status=1)
        self.assertEqual(self.record_any(self.command, 10, 0).err, "")
        self.assertEqual(self.peaks(), {"rec": 1, "rec.previous": 5, "rec.previous.1": 3})
        self.assertLess((self.folder / "rec.previous").stat().st_size, 1 << 20)

    def test_a_crash_loop_keeps_the_first_crash_in_eight_files(self):
        for megabytes in (10, 10, 10, 80, *[10] * 20):
            self.record_any(self.command, megabytes, "kill", status=-signal.SIGKILL)
        peaks = self.peaks()
        self.assertEqual((len(peaks), max(peaks.values())), (8, 8))

    def test_workers_that_outlive_a_crash_do_not_block_the_restart(self):
        first = self.start(self.command, 30, "kill", "worker", env=preload(record="rec", **FINE),
                           stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        first.stdout.read()
        first.wait()
        self.call(MEMMGR, "run", "--record=rec", self.command, 10, 0)
        first.stdin.write(b"\n")
        first.stdin.flush()
        time.sleep(0.1)
        self.assertEqual(self.peaks(), {"rec": 1, "rec.previous": 4})

    def test_a_link_stays_and_other_files_are_left_alone(self):
        (self.folder / "link").symlink_to("rec")
        for name in ("rec.previous", "rec.previous.1"):
            (self.folder / name).write_text("mine")
        for _ in range(2):
            self.record_any(self.command, 10, "kill", status=-signal.SIGKILL, record="link")
        self.assertTrue((self.folder / "link").is_symlink())
        self.assertEqual([(self.folder / name).read_text() for name in ("rec.previous", "rec.previous.1")],
                         ["mine"] * 2)
        self.expect_held(self.report("rec.previous.2")["peak"], fill_cache=10e6)
