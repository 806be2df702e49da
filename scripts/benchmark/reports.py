"""What it costs to read a large recording, and to use its page."""

import os
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from statistics import median

from libraries import preloading
from measure import heading, row
from workloads import BUILD, TOOLS

# Each is undone by the next, or is the same every time.
STEPS = {
    "another moment": "$('moment').value = turn % 2 ? peak : peak + 9; $('moment').oninput()",
    "the end, or the peak": "$(turn % 2 ? 'peak' : 'end').click()",
    "zoom": "(turn % 2 ? $('box-') : $('flames').children[5]).click()",
    "bottom up, or top down": "$(turn % 2 ? 'top-down' : 'bottom-up').click()",
    "search": "$('search').value = turn % 2 ? '' : 'render'; $('search').oninput()",
    "sort": "$('by-peak').firstChild.click()",
}
UNTIL_DRAWN = """const [turn, done] = arguments, start = performance.now(); %s;
                 requestAnimationFrame(() => setTimeout(() => done(performance.now() - start)));"""


def record(path: Path, stacks: int, rounds: int) -> None:
    subprocess.run([TOOLS / "bench-stacks", str(stacks), str(rounds)], check=True,
                   env=os.environ | preloading("memmgr") | {"MEMMGR_RECORD": str(path), "MEMMGR_PROFILE_RATE": "1"})


def time_commands(folder: Path) -> None:
    record(folder / "large", 60_000, 40)
    heading(f"Reading a recording of {(folder / 'large').stat().st_size >> 20} MiB", "flag", "seconds", "peak MiB")
    for flag in ("", "--json", "--folded", "--html=page.html", "--pprof=heap.pb.gz", "--pack=pack"):
        start = time.perf_counter()
        with subprocess.Popen([str(BUILD / "memmgr"), "report", *flag.split(), "large"], cwd=folder,
                              stdout=subprocess.DEVNULL) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit(f"bench: report {flag} failed")
        row(flag.split("=")[0] or "none", f"{time.perf_counter() - start:.1f}", usage.ru_maxrss // 1024)


def time_page(folder: Path) -> None:
    from selenium import webdriver
    from selenium.webdriver.chrome.service import Service

    record(folder / "deep", 20_000, 3)
    subprocess.run([BUILD / "memmgr", "report", "--html=page.html", "deep"], cwd=folder, check=True)
    options = webdriver.ChromeOptions()
    for flag in ("headless", "disable-gpu", "disable-background-networking", "disable-component-update",
                 "disable-dev-shm-usage", "window-size=1280,1100", *["no-sandbox"] * (os.geteuid() == 0)):
        options.arguments.append(f"--{flag}")
    heading("The page of 20,000 stacks: milliseconds until it is drawn", "step", "median", "slowest of 10")
    with webdriver.Chrome(service=Service(shutil.which("chromedriver") or ""), options=options) as browser:
        start = time.perf_counter()
        browser.get((folder / "page.html").as_uri())
        row("opening", round((time.perf_counter() - start) * 1000), "")
        for name, step in STEPS.items():
            times = [browser.execute_async_script(UNTIL_DRAWN % step, turn) for turn in range(10)]
            row(name, round(median(times)), round(max(times)))


def run_reports() -> None:
    with tempfile.TemporaryDirectory(prefix="memmgr-") as folder:
        time_commands(Path(folder))
        time_page(Path(folder))
