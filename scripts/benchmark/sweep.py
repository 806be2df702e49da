"""Runs programs made from seeds, and sets each allocator against the best of the others on each."""

import os
import subprocess
import sys
from statistics import geometric_mean, median

from libraries import LIBRARIES
from measure import Figures, heading, row
from workloads import TOOLS

PROGRAM = TOOLS / "bench-sweep"
# Added to both sides of a ratio, so that start-up and a few pages decide nothing: seconds, MiB.
SLACK = Figures(0.03, 8)
CLIFF = Figures(2, 1.5)


def run_once(seed: int, settings: dict[str, str]) -> tuple[Figures, bytes]:
    """A small parent reads the peak, which would otherwise include this interpreter's."""
    command = ["/usr/bin/time", "-f", "%M", "env", *(f"{name}={value}" for name, value in settings.items()),
               str(PROGRAM), str(seed)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as child:
        assert child.stdout
        lines = child.stdout.read().splitlines()
        _, child.returncode, usage = os.wait4(child.pid, 0)
    if child.returncode or len(lines) != 2:
        sys.exit(f"bench: seed {seed} failed with {settings}: {b' '.join(lines)[-200:]!r}")
    return Figures(usage.ru_utime + usage.ru_stime, int(lines[1]) / 1024), lines[0]


def measure(seed: int, ways: dict[str, dict[str, str]], runs: int) -> dict[str, Figures]:
    """The least processor time and the median peak. One very slow run is not repeated."""
    found: dict[str, list[Figures]] = {name: [] for name in ways}
    checksums = set()
    for _ in range(runs):
        fastest = min((each.time for done in found.values() for each in done), default=0)
        for name, done in found.items():
            if not done or done[0].time < 3 * fastest + 0.3:
                figures, checksum = run_once(seed, ways[name])
                done.append(figures)
                checksums.add(checksum)
    if len(checksums) > 1:
        sys.exit(f"bench: the checksum of seed {seed} depends on the allocator")
    return {name: Figures(min(each.time for each in done), median(each.memory for each in done))
            for name, done in found.items()}


def against_best(figures: dict[str, Figures], name: str) -> Figures:
    """An extra column stands in for memmgr, and is no rival to the peers."""
    rivals = [figures[other] for other in LIBRARIES if other != (name if name in LIBRARIES else "memmgr")]
    return Figures((figures[name].time + SLACK.time) / (min(each.time for each in rivals) + SLACK.time),
                   (figures[name].memory + SLACK.memory) / (min(each.memory for each in rivals) + SLACK.memory))


def is_cliff(ratio: Figures) -> bool:
    return ratio.time > CLIFF.time or ratio.memory > CLIFF.memory


def run_sweep(ways: dict[str, dict[str, str]], seeds: range, runs: int) -> None:
    heading("Each seed: processor seconds / peak MiB", "seed", *ways, "memmgr's cliffs")
    ratios: dict[str, list[Figures]] = {name: [] for name in ways}
    for seed in seeds:
        figures = measure(seed, ways, runs)
        for name, column in ratios.items():
            column.append(against_best(figures, name))
        description = subprocess.check_output([PROGRAM, str(seed), "describe"], text=True).strip()
        row(seed, *(f"{each.time:.2f} / {each.memory:.0f}" for each in figures.values()),
            f"{ratios['memmgr'][-1]}: {description}" * is_cliff(ratios["memmgr"][-1]))
    heading(f"Seeds {seeds[0]} to {seeds[-1]}, against the best other allocator on each", "", *ways)
    for title, field in (("time", "time"), ("peak memory", "memory")):
        columns = [[getattr(ratio, field) for ratio in column] for column in ratios.values()]
        row(f"{title}, geometric mean", *(f"{geometric_mean(column):.2f}" for column in columns))
        row(f"{title}, worst", *(f"{max(column):.1f}" for column in columns))
    row("cliffs", *(sum(map(is_cliff, column)) for column in ratios.values()))
