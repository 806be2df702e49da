"""The services set: real servers on loopback, and patterns whose load rises and falls."""

import getpass
import shlex
import socket
import subprocess
from pathlib import Path

from workloads import PROGRAMS, TOOLS, Workload

SERVERS, CACHE, RESTING = "real servers", "RocksDB", "rising and falling load"
PATTERNS = ("small-spike", "mixed-spike", "one-off-job", "workers-in-turn", "sleeping-threads")
NAMES = ("puma", "node", "mariadb", "cache_bench", *PATTERNS)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])


def server(name: str, command: list[object], probe: str, *phases: str) -> Workload:
    return Workload(name, SERVERS, [str(word) for word in command],
                    flags=[f"--probe={probe}", f"--load={' && '.join(phases)}", "--settle=3"])


def web_server(name: str, command: list[object], port: int, spike: int) -> Workload:
    """A fixed number of requests in each phase, so that processor times can be compared."""
    def requests(count: int, at_once: int, page: str) -> str:
        return f"ab -q -l -n {count} -c {at_once} http://127.0.0.1:{port}/{page}"

    light = f"for turn in $(seq 20); do {requests(5, 1, 'light')} || exit; sleep 0.1; done"
    return server(name, command, requests(1, 1, "light"),
                  requests(1000, 8, "light"), requests(spike, 32, "heavy"), light)


def mariadb(folder: Path) -> Workload:
    port = free_port()
    where = ["--no-defaults", f"--datadir={folder}/data", f"--user={getpass.getuser()}"]
    command: list[object] = [
        "/usr/sbin/mariadbd", *where, f"--socket={folder}/socket", f"--tmpdir={folder}",
        "--bind-address=127.0.0.1", f"--port={port}", "--skip-grant-tables", "--max-connections=300",
        "--innodb-buffer-pool-size=32M", "--innodb-flush-log-at-trx-commit=0", "--key-buffer-size=1M"]
    subprocess.run(["mariadb-install-db", *where], check=True, capture_output=True)
    client = f"mariadb --no-defaults -h 127.0.0.1 -P {port} -e 'create database if not exists sbtest'"
    bench = (f"sysbench oltp_read_only --mysql-host=127.0.0.1 --mysql-port={port} --tables=4 "
             "--table-size=10000 --time=0")
    return server("mariadb", command, client, f"{bench} cleanup", f"{bench} prepare",
                  f"{bench} --threads=4 --events=500 run",
                  f"{bench} --threads=128 --events=1000 --range-size=2000 run",
                  f"{bench} --threads=1 --time=2 --rate=20 run")


def make_service(name: str, folder: Path) -> Workload:
    """`folder` is a temporary one, for the service's data."""
    port = free_port()
    if name == "puma":
        return web_server(name, ["puma", "-q", "-e", "production", "-t", "16:16", "-b",
                                 f"tcp://127.0.0.1:{port}", PROGRAMS / "shop.ru"], port, 120)
    if name == "node":
        return web_server(name, ["node", PROGRAMS / "gateway.js", port], port, 600)
    if name == "mariadb":
        return mariadb(folder)
    if name == "cache_bench":
        return Workload(name, CACHE, [name, "-threads=4", f"-cache_size={160 << 20}",
                                      "-ops_per_thread=200000"])
    done = str(folder / "done")
    return Workload(name, RESTING, [str(TOOLS / "bench-resting"), name, done],
                    flags=[f"--probe=rm {shlex.quote(done)}", "--load=true", "--settle=3"])
