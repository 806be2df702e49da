"""The benchmark's workloads, and the input files that some of them need."""

import random
import subprocess
from dataclasses import dataclass, field
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / "build"
TOOLS = BUILD / "tests" / "bench"
INPUTS = BUILD / "bench" / "inputs"
PROGRAMS = ROOT / "tests" / "bench" / "programs"

REAL, SINGLE, THREADED = "real programs", "one-thread patterns", "threaded patterns"
BUFFERS = "blocks over 1 KiB"


@dataclass(frozen=True)
class Workload:
    name: str
    group: str
    command: list[str]
    settings: dict[str, str] = field(default_factory=dict)
    flags: list[str] = field(default_factory=list)  # for memmgr compare


def real(name: str, *command: object, **settings: str) -> Workload:
    return Workload(name, REAL, [str(word) for word in command], settings)


def patterns(group: str, *names: str) -> list[Workload]:
    return [Workload(name, group, [str(TOOLS / "bench-patterns"), name]) for name in names]


WORKLOADS = [
    real("python", "/usr/bin/python3", PROGRAMS / "objects.py", 10,
         PYTHONMALLOC="malloc", PYTHONHASHSEED="0"),
    real("perl", "perl", PROGRAMS / "hashes.pl", 10, PERL_HASH_SEED="0"),
    real("lua", "lua5.4", PROGRAMS / "tables.lua", 10),
    real("ruby", "ruby", PROGRAMS / "strings.rb", 10),
    real("g++", "g++", "-O1", "-S", "-o", "-", PROGRAMS / "templates.cc"),
    real("clang-format", "clang-format", "--style=LLVM", INPUTS / "source.c"),
    real("sqlite3", "sqlite3", ":memory:", ".parameter set :scale 10",
         f".read '{PROGRAMS / 'tables.sql'}'"),
    real("jq", "jq", "-n", "--argjson", "scale", 10, "-f", PROGRAMS / "records.jq"),
    real("z3", "z3", INPUTS / "schedule.smt2"),
    real("xz", "xz", "-T4", "-1", "-c", INPUTS / "words.txt"),
    real("git", "git", "-C", INPUTS / "history", "pack-objects", "-q", "--all", "--threads=4",
         "--no-reuse-delta", "--window=20", "--stdout"),
    *patterns(SINGLE, "small-churn", "medium-churn", "trees", "large-buffers", "growing-buffers",
              "drifting-cache"),
    *patterns(THREADED, "medium-threads", "producer-consumer", "shared-table", "many-threads",
              "short-threads", "false-sharing"),
    *(Workload(f"{name}-{scale}", BUFFERS, [str(TOOLS / "bench-buffers"), name, str(scale)])
      for name in ("requests", "page-batches", "packets", "shared-cache", "io-buffers", "images",
                   "aligned-churn") for scale in (1, 6)),
]

# Git's threads race for work, so the pack differs from run to run; cache_bench prints its timings.
UNREPEATABLE_OUTPUT = {"git", "cache_bench"}


def sentences(chance: random.Random, count: int) -> list[str]:
    words = ["".join(chance.choices("etaoinshrdlu", k=chance.randint(2, 9))) for _ in range(3000)]
    return [" ".join(chance.choices(words, k=9)) + "\n" for _ in range(count)]


def c_source(chance: random.Random) -> str:
    def call(depth: int) -> str:
        if depth == 0:
            return f"value_{chance.randrange(99)}"
        return f"f{chance.randrange(99)}({call(depth - 1)}, {call(chance.randrange(depth))})"

    return "".join(f"int g{i}(int a) {{ if (a > {i}) {{ return {call(3)}; }} return {call(2)}; }}\n"
                   for i in range(1500))


def schedule(chance: random.Random) -> str:
    """Jobs that must not overlap, as a problem in integer arithmetic."""
    lengths = [chance.randint(1, 9) for _ in range(70)]
    lines = [f"(declare-const s{i} Int) (assert (<= 0 s{i} {sum(lengths)}))"
             for i in range(len(lengths))]
    lines += [f"(assert (or (<= (+ s{i} {lengths[i]}) s{j}) (<= (+ s{j} {lengths[j]}) s{i})))"
              for i in range(len(lengths)) for j in range(i)]
    return "\n".join([*lines, "(check-sat)\n"])


def make_history(chance: random.Random, folder: Path) -> None:
    files = [sentences(chance, chance.randint(20, 900)) for _ in range(40)]
    stream = []
    for commit in range(1500):
        number = chance.randrange(len(files))
        chance.shuffle(lines := files[number][:6])
        files[number] = files[number][6:] + lines
        text = "".join(files[number])
        stream.append(f"commit refs/heads/main\ncommitter bench <bench@example.org> {commit} +0000\n"
                      f"data 0\nM 644 inline {number}.txt\ndata {len(text)}\n{text}\n")
    subprocess.run(["git", "init", "-q", "--bare", folder], check=True)
    subprocess.run(["git", "-C", folder, "fast-import", "--quiet"], input="".join(stream),
                   text=True, check=True)


def make_inputs() -> None:
    done = INPUTS / "done"
    if done.exists() and done.stat().st_mtime > Path(__file__).stat().st_mtime:
        return
    INPUTS.mkdir(parents=True, exist_ok=True)
    chance = random.Random(1)
    (INPUTS / "words.txt").write_text("".join(sentences(chance, 250_000)))
    (INPUTS / "source.c").write_text(c_source(chance))
    (INPUTS / "schedule.smt2").write_text(schedule(chance))
    make_history(chance, INPUTS / "history")
    done.touch()
