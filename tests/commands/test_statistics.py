"""Statistics on exit, and the options of the heap itself."""

import json
import os
import re
import shutil
import subprocess

from harness import BUILD, SUBJECT, CommandTest, preload


class Statistics(CommandTest):
    def test_silent_with_no_option(self):
        self.assertEqual(self.call(SUBJECT, "peak", 1, env=preload(stats="")).err, "")

    def test_counts_are_exact_with_finished_threads(self):
        for options in ({}, {"slabs": 0}, {"check": 1}):
            none, some = (self.stats(SUBJECT, "counted", count, **options) for count in (0, 1000))
            added = {key: some[key] - none[key] for key in
                     ("allocations", "frees", "reallocations", "live_blocks", "live_bytes")}
            self.assertEqual(added, {"allocations": 8000, "frees": 4000, "reallocations": 4000,
                                     "live_blocks": 4000, "live_bytes": 4000 * 1024})
            bands = [after["count"] - before["count"]
                     for before, after in zip(none["requests"], some["requests"])]
            self.assertEqual(bands, [0, 4000, 4000, 4000, 0, 0, 0, 0, 0, 0])

    def test_the_peak_is_exact_with_one_thread(self):
        for size in (512, 40000, 50 << 20):
            stats = self.stats(SUBJECT, "peak", size)
            self.assertEqual(stats["peak_live_bytes"] - stats["live_bytes"], size)

    def test_arrives_from_ls_and_dash(self):
        self.assertRegex(self.call("ls", env=preload(stats=1)).err, r"\Amemmgr: statistics for ls")
        self.assertEqual(self.stats("dash", "-c", "true")["program"], "dash")

    def test_a_failed_vfork_child_is_silent(self):
        done = self.call("dash", "-c", "/etc/passwd 2>/dev/null; true", env=preload(stats="json"))
        self.assertEqual(len(done.err.splitlines()), 1)

    def test_never_lands_in_a_reused_descriptor(self):
        self.assertEqual(self.call(SUBJECT, "reuse_descriptors", env=preload(stats=1)).out, "")
        self.call("dash", "-c", "exec 2>log", env=preload(stats=1))
        self.assertEqual((self.folder / "log").read_text(), "")

    def test_a_closed_pipe_does_not_change_the_exit_status(self):
        reader, writer = os.pipe()
        os.close(reader)
        self.assertEqual(subprocess.call(["true"], env=preload(stats=1), stderr=writer), 0)
        os.close(writer)

    def test_output_is_appended_to_where_the_program_started(self):
        self.call(SUBJECT, "forks", env=preload(stats="json", output="all"))
        self.assertEqual(len({report["pid"] for report in self.reports("all")}), 3)
        self.call(SUBJECT, "forks", env=preload(stats="json", output="one.%p"))
        for name in self.files()[1:]:
            self.assertEqual(name, f"one.{self.reports(name)[0]['pid']}")

    def test_an_awkward_name_stays_text(self):
        name = 'a"b\\<c>&\t'
        shutil.copy(SUBJECT, self.folder / name)
        self.assertEqual(self.stats(self.folder / name, "peak", 1)["program"], name)

    def test_a_bad_option_gets_one_line_and_the_default(self):
        done = self.call(SUBJECT, "peak", 1, env=preload(fit="worst\n", stat=1, stats=" JSON "))
        *complaints, report = done.err.splitlines()
        self.assertEqual(len(complaints), 2)
        self.assertRegex(done.err, "memmgr: .*MEMMGR_FIT.*first, next or best")
        self.assertRegex(done.err, "memmgr: unknown option MEMMGR_STAT:.*STATS")
        self.assertGreater(json.loads(report)["allocations"], 0)

    def test_the_pool_follows_the_fit_policy(self):
        for fit, hole in (("first", 0), ("best", 1), ("next", 3)):
            self.assertEqual(int(self.call(SUBJECT, "fit", env=preload(slabs=0, fit=fit)).out), hole)

    def test_the_limit_holds_and_lets_go(self):
        for options in ({}, {"slabs": 0}, {"check": 1}):
            for size in (200, 5000, 1 << 20):
                done = self.call(SUBJECT, "fill", size, env=preload(limit="16 MiB", **options))
                for mebibytes in done.out.split():
                    self.assertIn(int(mebibytes), range(12, 16))
        self.assertRegex(self.call(SUBJECT, "fill", 40 << 20, env=preload(limit="100m")).out, r"\A80\n9\d\n")

    def test_what_the_system_refused_does_not_count_towards_the_limit(self):
        for size in (200, 5000, 1 << 20, 40 << 20):
            done = self.call(SUBJECT, "fill_after_the_system_refused", size, env=preload(limit="48m"))
            self.assertIn(int(done.out.split()[1]), range(44, 48))

    def test_caches_are_emptied_before_the_limit_refuses(self):
        done = self.call(SUBJECT, "one_block_after_filling_the_cache", 15 << 20, env=preload(limit="16m"))
        self.assertEqual(done.err, "")

    def test_a_tiny_program_stays_tiny(self):
        def anonymous_kib(env):
            return int(re.search(r"RssAnon:\s*(\d+)", self.call("cat", "/proc/self/status", env=env).out)[1])
        self.assertLess(anonymous_kib(preload()) - anonymous_kib({}), 256)


class Instructions(CommandTest):
    """Costs are counted, not timed."""

    def count(self, function, *command, env=None):
        done = self.call("valgrind", "--tool=callgrind", f"--toggle-collect={function}*", *command, env=env)
        count = int(re.search(r"Collected : (\d+)", done.err)[1])
        self.assertGreater(count, 0)
        return count

    def test_the_fast_path_is_short(self):
        for mode in ("make_pairs", "pairs_after_trim"):
            self.assertLess(self.count("make_pairs", SUBJECT, mode, 100000, env=preload()) / 100000, 66)

    def test_counting_adds_at_most_half_and_a_signal_nothing(self):
        def cost(**options):
            return self.count("make_pairs", SUBJECT, "make_pairs", 100000, env=preload(**options))

        self.assertLessEqual(cost(stats="json"), 1.5 * cost())
        self.assertLessEqual(cost(signal="usr1"), 1.01 * cost())

    def test_aligned_blocks_come_from_the_cache_too(self):
        count = self.count("make_aligned_pairs", SUBJECT, "make_aligned_pairs", 100000, env=preload())
        self.assertLess(count / 100000, 200)

    def test_holes_do_not_slow_the_pool(self):
        for slabs in (1, 0):
            few, many = (self.count("allocate_among_holes", SUBJECT, "holes", holes,
                                    env=preload(slabs=slabs)) for holes in (200, 20000))
            self.assertLess(many, 2 * few)

    def test_holes_do_not_slow_a_region(self):
        for fit in range(3):
            few, many = (self.count("allocate_among_holes", BUILD / "tests" / "region_holes", fit, holes)
                         for holes in (500, 50000))
            self.assertLess(many, 2 * few)
