"""How much memory there is, and refusing work that would need more."""

import sys
from pathlib import Path

import psutil

from ..exceptions import ProblemTooLargeError

_SHARE = 0.8
_SMALL = 50e6  # less than the interpreter itself; not worth asking the system
_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def available_memory() -> float:
    """Free bytes under the machine's, the container's and the process's own limits."""
    free = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        held = process.memory_info()
        for limit in (psutil.RLIMIT_AS, psutil.RLIMIT_DATA):
            cap = process.rlimit(limit)[0]
            if cap != psutil.RLIM_INFINITY:
                free.append(cap - (held.vms if limit == psutil.RLIMIT_AS else held.data))
        for path in map(Path, _CONTAINER_LIMITS):
            if path.is_file() and (text := path.read_text().strip()).isdecimal():
                free.append(int(text) - held.rss)
    return max(min(free), 0)


def require_memory(need: float, max_memory: float | None, what: str, remedy: str) -> None:
    if max_memory is None and need < _SMALL:
        return
    limit = _SHARE * available_memory() if max_memory is None else max_memory
    if need > limit:
        source = (
            "max_memory" if max_memory else f"{_SHARE:.0%} of free memory; see max_memory"
        )
        raise ProblemTooLargeError(
            f"{what} needs an estimated {_size(need)} of memory, and the limit is "
            f"{_size(limit)} ({source}). {remedy}"
        )


def _size(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"
