"""Runs services on the simulated machine of tests/bench/cores, for 1 to 128 cores."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from measure import heading, row
from workloads import BUILD, ROOT

KINDS = ("small", "mixed", "buffers", "cache", "pipeline", "written", "batches", "strings", "uploads",
         "fan-in", "fan-out")
FOLDER = BUILD / "cores"
CHART = BUILD / "bench" / "cores.svg"
MILLISECONDS = 300
# The service computes for 200 ns on each block.
MOST_RATE_PER_CORE = 5


@dataclass(frozen=True)
class Outcome:
    rate: float  # blocks a microsecond
    mib: float
    asleep: float  # these three are percent of the time
    in_misses: float
    in_kernel: float


def simulate(kind: str, cores: int) -> Outcome:
    output = subprocess.check_output([FOLDER / "service", kind, str(cores), str(MILLISECONDS)])
    return Outcome(*map(float, output.split()))


def draw_chart(outcomes: dict[tuple[str, int], Outcome], kinds: list[str], counts: list[int]) -> None:
    script = ["set terminal svg size 1000,360 font 'sans-serif,12' background 'white'",
              "set multiplot layout 1,2 margins 0.07,0.87,0.15,0.9 spacing 0.08",
              "set grid", "set logscale x 2", "set xlabel 'simulated cores'",
              "set key at screen 0.88,0.9 left top Left reverse samplen 2"]
    curves = ", ".join(f"'-' title '{kind}' with linespoints linewidth 1.5" for kind in kinds)
    script += ["set title 'Speed of each core, in % of that with no allocator'", "set yrange [0:100]", f"plot {curves}"]
    for kind in kinds:
        script += [*(f"{n} {100 * outcomes[kind, n].rate / n / MOST_RATE_PER_CORE}" for n in counts), "e"]
    script += ["unset key", "set title 'Resident MiB for each core'", "set logscale y 2", "set autoscale y",
               f"plot {curves}"]
    for kind in kinds:
        script += [*(f"{n} {outcomes[kind, n].mib / n}" for n in counts), "e"]
    with CHART.open("w") as chart:
        subprocess.run(["gnuplot"], input="\n".join([*script, "unset multiplot"]), text=True, stdout=chart, check=True)
    print(f"bench: the chart is in {CHART}", file=sys.stderr)


def run_cores(kinds: list[str], counts: list[int]) -> None:
    for step in (["cmake", "-S", ROOT / "tests/bench/cores", "-B", FOLDER, "-DCMAKE_C_COMPILER=gcc"],
                 ["cmake", "--build", FOLDER, "--parallel"]):
        subprocess.run([str(word) for word in step], check=True, stdout=subprocess.DEVNULL)
    # No real time is read, so runs do not disturb each other. The longest start first.
    runs = [(kind, cores) for cores in reversed(counts) for kind in kinds]
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        outcomes = dict(zip(runs, pool.map(lambda run: simulate(*run), runs)))
    heading("Simulated cores: blocks a microsecond / resident MiB", "kind", *map(str, counts),
            f"on {counts[-1]}, % asleep / in misses")
    for kind in kinds:
        last = outcomes[kind, counts[-1]]
        row(kind, *(f"{outcomes[kind, cores].rate:.1f} / {outcomes[kind, cores].mib:.0f}" for cores in counts),
            f"{last.asleep:.0f} / {last.in_misses:.0f}")
    if len(counts) > 1:
        draw_chart(outcomes, kinds, counts)
