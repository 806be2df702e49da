"""Where each allocator's library is, and which release it is."""

import os
import subprocess
from collections.abc import Callable

from workloads import BUILD, TOOLS

CURRENT = BUILD / "peers"
HAS_CURRENT = (CURRENT / "lib" / "libmimalloc-preload.so").exists()

LIBRARIES = {
    "memmgr": "libmemmgr.so",
    "jemalloc": "libjemalloc.so.2",
    "mimalloc": f"{CURRENT}/lib/libmimalloc-preload.so" if HAS_CURRENT else "libmimalloc.so.2",
    "tcmalloc": f"{CURRENT}/lib/" * HAS_CURRENT + "libtcmalloc_minimal.so.4",
    "glibc": "",
}


def debian_version(package: str) -> str:
    return subprocess.check_output(["dpkg-query", "-W", "-f=${source:Upstream-Version}", package], text=True)


def newest_version(conda_package: str, debian_package: str) -> str:
    if not HAS_CURRENT:
        return debian_version(debian_package)
    return next((CURRENT / "conda-meta").glob(f"{conda_package}-[0-9]*")).name.split("-")[1]


VERSIONS: dict[str, Callable[[], object]] = {
    "jemalloc": lambda: debian_version("libjemalloc2"),
    "mimalloc": lambda: newest_version("mimalloc", "libmimalloc2.0"),
    "tcmalloc": lambda: newest_version("gperftools", "libtcmalloc-minimal4"),
    "glibc": lambda: str(os.confstr("CS_GNU_LIBC_VERSION")).split()[-1],
}


def spec(name: str) -> str:
    """What memmgr compare calls it."""
    return LIBRARIES[name] if "/" in LIBRARIES[name] else name


def preloading(name: str) -> dict[str, str]:
    return {"LD_PRELOAD": LIBRARIES[name], "LD_LIBRARY_PATH": f"{BUILD}:{TOOLS}"}
