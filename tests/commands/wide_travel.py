"""Recordings on other machines and in other tools, and one against another."""

import os
import shutil

from harness import MEMMGR
from recording import FINE, RECORDED, RecordingTest


class Travel(RecordingTest):
    def test_a_pack_reads_the_same_with_no_binary(self):
        shutil.copy(RECORDED, self.folder / "server")
        self.record_any("./server", "table", "children", "leak", children=1)
        forms = [[], ["--json"], ["--folded"]]
        before = [self.text(*form, "rec") for form in forms]
        self.text("--pack=pack", "rec")
        for name in set(self.files()) - {"pack"}:
            os.remove(self.folder / name)
        self.assertRegex(before[0], r"build_spike at .*recorded.c:\d+")
        self.assertEqual([self.text(*form, "pack") for form in forms], before)
        self.text("--pack=again", "pack")
        self.assertEqual(self.text("again"), before[0])
        self.assertEqual(self.call(MEMMGR, "report", "-", feed=(self.folder / "pack").read_bytes()).out, before[0])

    def test_a_pack_replaces_no_recording(self):
        self.record("table")
        self.assertIn("would replace rec", self.call(MEMMGR, "report", "--pack=rec", "rec", status=2).err)

    def test_go_reads_the_named_profile_with_no_binary(self):
        shutil.copy(RECORDED, self.folder / "server")
        self.record_any("./server", "spike", "table")
        self.text("--pprof=heap.pb.gz", "rec")
        os.remove(self.folder / "server")
        pprof = ["go", "tool", "pprof", "-symbolize=none", "-top"]
        top = self.call(*pprof, "-lines", "-unit=B", "heap.pb.gz", env={"HOME": str(self.folder)}).out
        self.assertIn("Type: inuse_space", top)
        self.assertRegex(top, r"\n *20000000B .* load_table \S*recorded.c:\d+\n")
        self.assertRegex(top, rf"\n *{self.report()['peak'][0]['bytes']}B .* build_spike ")

    def test_the_base_shows_what_changed_and_can_be_a_gate(self):
        self.record("table", *["leak"] * 25, record="old", **FINE)
        self.record("table", "spike", **FINE)
        self.assertRegex(self.text("--base=old", "rec"),
                         r"(?s)\+9\d[.\d]* MiB .* build_spike.*\n +-\d[.\d]* MiB .*leak_sess")
        self.assertNotIn("load_table", self.text("--base=old", "rec"))
        self.assertIn("more than --fail-over", self.call(MEMMGR, "report", "--base=old", "--fail-over= 50 mb", "rec",
                                                         status=3).err)
        self.text("--base=old", "--fail-over=120M", "rec")
        self.text("--base=rec", "--fail-over=1M", "old")
        self.assertIn("needs --base", self.call(MEMMGR, "report", "--fail-over=1M", "rec", status=2).err)

    def test_sites_are_matched_across_a_rebuild(self):
        source = "void keep(void) { malloc(30000000); } int main(void) { keep(); }"
        self.record_any(self.program(source), record="old")
        self.text("--pack=old.pack", "old")
        self.record_any(self.program(f"int padding(void) {{ return 1; }}\n\n{source}"))
        self.assertNotIn("keep", self.text("--base=old.pack", "--fail-over=1M", "rec"))
