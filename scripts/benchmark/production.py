"""What the options that are left on cost in instructions, and how often guarding catches a rare bug."""

import os
import re
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean

from libraries import preloading
from measure import heading, row
from workloads import TOOLS, Workload

RUNS_OF_A_BUG = 200
CALLS_PER_BUG = 100


def instructions_of(workload: Workload, settings: dict[str, str]) -> int:
    """Of all its processes."""
    with tempfile.TemporaryDirectory(prefix="memmgr-") as folder:
        subprocess.run(["valgrind", "--tool=cachegrind", "--cache-sim=no", "--trace-children=yes",
                        f"--cachegrind-out-file={os.devnull}", f"--log-file={folder}/%p.log", "env",
                        *(f"{name}={value.format(folder=folder)}" for name, value in settings.items()),
                        *workload.command],
                       env=os.environ | workload.settings, stdin=subprocess.DEVNULL, capture_output=True, check=True)
        return sum(int(count.replace(",", "")) for log in Path(folder).glob("*.log")
                   for count in re.findall(r"I +refs: +([\d,]+)", log.read_text()))


def count_instructions(workloads: list[Workload]) -> None:
    settings: list[dict[str, str]] = [
        {}, {"MEMMGR_GUARD": "1"}, {"MEMMGR_RECORD": "{folder}/recording", "MEMMGR_CHILDREN": "1"}]
    ways = [preloading("memmgr") | more for more in settings]
    heading("Instructions, relative to memmgr with no option", "workload", "millions", "`GUARD`", "`RECORD`")
    ratios = []
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for workload, counts in [(each, pool.map(partial(instructions_of, each), ways)) for each in workloads]:
            plain, *others = counts
            ratios.append([count / plain for count in others])
            row(workload.name, plain // 10**6, *(f"{ratio:.4f}" for ratio in ratios[-1]))
    row("**mean**", "", *(f"**{geometric_mean(column):.4f}**" for column in zip(*ratios)))


def is_caught(bug: str, times: int) -> bool:
    done = subprocess.run([TOOLS / "bench-rare_bug", bug, str(CALLS_PER_BUG), str(CALLS_PER_BUG * times)], check=False,
                          env=os.environ | preloading("memmgr") | {"MEMMGR_GUARD": "1"}, capture_output=True)
    return b" of " in done.stderr and done.returncode < 0


def catch_rare_bugs() -> None:
    bugs = {"after-free": "read after free", "write": "write 1 byte too far", "read": "read 17 bytes too far"}
    heading(f"Runs of {RUNS_OF_A_BUG} that catch a bug at the default rate", "times that it happens", *bugs.values())
    for times in (1000, 10_000, 50_000):
        row(f"{times:,}", *(f"{sum(is_caught(bug, times) for _ in range(RUNS_OF_A_BUG)) / RUNS_OF_A_BUG:.0%}"
                            for bug in bugs))
