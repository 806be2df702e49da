"""The heap on a simulated machine, which reads no real time. The benchmark has the full figures."""
from harness import ROOT, CommandTest

MILLISECONDS = 40


class Cores(CommandTest):
    def simulate(self, kind, cores):
        done = self.call(self.folder / "service", kind, cores, MILLISECONDS, status=None)
        if "cannot pass system calls" in done.err:
            self.skipTest(done.err)
        self.assertEqual(done.returncode, 0, done.err)
        rate, _, asleep, _, _ = map(float, done.out.split())
        return rate / cores, asleep

    def test_threads_on_many_cores_hardly_meet_from_their_first_milliseconds(self):
        self.call("cmake", "-S", ROOT / "tests/bench/cores", "-B", self.folder, "-DCMAKE_C_COMPILER=gcc")
        self.call("cmake", "--build", self.folder, "-j2")
        for kind in ("mixed", "buffers"):
            alone, _ = self.simulate(kind, 1)
            among_many, asleep = self.simulate(kind, 32)
            self.assertGreater(among_many, 0.8 * alone, kind)
            self.assertLess(asleep, 5, kind)
