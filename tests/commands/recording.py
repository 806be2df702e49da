"""What the tests of recordings share."""

import json
import subprocess

from harness import MEMMGR, ROOT, SUBJECT, CommandTest, preload

RECORDED = SUBJECT.with_name("recorded")
FIXED_LAYOUT = ["setarch", "-R"] * (subprocess.call(["setarch", "-R", "true"]) == 0)  # as for ctest
FINE = {"profile_rate": "16K"}  # thousands of samples, so an error of 15% is far beyond chance
STORED = ROOT / "tests/stored"


def functions(stack):
    return [frame["function"] for frame in stack["frames"]]


def bytes_under(stacks, function):
    return sum(stack["bytes"] for stack in stacks if function in functions(stack))


class RecordingTest(CommandTest):
    def record(self, *steps, status=0, **options):
        return self.call(RECORDED, *steps, env=preload(**{"record": "rec"} | options), status=status)

    def record_any(self, *command, status=0, **options):
        return self.call(*command, env=preload(**{"record": "rec"} | FINE | options), status=status)

    def report(self, *arguments):
        return json.loads(self.text("--json", *arguments or ["rec"]))

    def text(self, *arguments):
        return self.call(MEMMGR, "report", *arguments or ["rec"]).out

    def expect_held(self, stacks, **expected):
        for name, size in expected.items():
            self.assertAlmostEqual(bytes_under(stacks, name), size, delta=0.15 * size, msg=name)

    def expect_holders(self, stacks, **expected):
        found = {}
        for stack in stacks:
            name = stack["frames"][0]["function"]
            found[name] = found.get(name, 0) + stack["bytes"]
        self.assertCountEqual([name for name in found if found[name] > 3e6], expected)
        for name, size in expected.items():
            self.assertAlmostEqual(found[name] / size, 1, delta=0.15, msg=name)
