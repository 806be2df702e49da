"""Runs `memmgr compare`, and writes Markdown tables."""

import json
import os
import subprocess
import sys
from dataclasses import dataclass
from statistics import geometric_mean

from workloads import BUILD, UNREPEATABLE_OUTPUT, Workload


@dataclass(frozen=True)
class Figures:
    time: float  # of a server: its processor time
    memory: float
    rest: float = 0  # only of a server
    spread: float = 0  # of the time: half the range, as a share of the median

    def over(self, other: "Figures") -> "Figures":
        return Figures(self.time / other.time, self.memory / other.memory,
                       self.rest and self.rest / other.rest, self.spread)

    def __str__(self) -> str:
        return (f"{self.time:.2f}" + f" ±{self.spread:.0%}" * (self.spread > 0) + f" / {self.memory:.2f}"
                + f" / {self.rest:.2f}" * (self.rest > 0))

    def in_units(self) -> str:
        return f"{self.time:.2f} / {self.memory / 2**20:.0f}" + f" / {self.rest / 2**20:.0f}" * (self.rest > 0)


def mean(ratios: list[Figures]) -> Figures:
    return Figures(geometric_mean(ratio.time for ratio in ratios),
                   geometric_mean(ratio.memory for ratio in ratios),
                   ratios[0].rest and geometric_mean(ratio.rest for ratio in ratios))


def figures_of(row: dict[str, float]) -> Figures:
    names = (("cpu_seconds", "least_cpu_seconds", "most_cpu_seconds") if "cpu_seconds" in row
             else ("seconds", "fastest_seconds", "slowest_seconds"))
    time, least, most = (row[name] for name in names)
    return Figures(time, row["peak_rss_bytes"], row.get("rest_bytes", 0), (most - least) / 2 / time)


def compare(workload: Workload, allocators: dict[str, str], runs: int) -> dict[str, Figures]:
    """`allocators` maps a column's name to a value of --with; the first must be a plain name."""
    first, *others = allocators.values()
    command = [str(BUILD / "memmgr"), "compare", "--json", f"--runs={runs}", f"--only={first}",
               *(f"--with={other}" for other in others), *workload.flags]
    if workload.name in UNREPEATABLE_OUTPUT:
        command.append("--ignore-output")
    done = subprocess.run([*command, "--", *workload.command], stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, env=os.environ | workload.settings, check=False)
    rows = json.loads(done.stdout)["allocators"] if done.stdout else []
    if done.returncode or len(rows) != len(allocators):
        problems = [f"{row['name']} {row['problem']}" for row in rows if "problem" in row]
        sys.exit(f"bench: cannot measure {workload.name}: {'; '.join(problems) or 'see above'}")
    return {name: figures_of(row) for name, row in zip(allocators, rows)}


def row(*cells: object) -> None:
    print("| " + " | ".join(str(cell) for cell in cells) + " |", flush=True)


def heading(title: str, *columns: str) -> None:
    print(f"\n## {title}\n")
    row(*columns)
    print("|---|" + "--:|" * (len(columns) - 1))
