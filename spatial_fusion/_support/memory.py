"""How much memory there is, and refusing work that would need more."""

import sys
from pathlib import Path

import psutil

from ..exceptions import ProblemTooLargeError

_SHARE = 0.8
_SMALL = 50e6  # less than the interpreter itself; not worth asking the system
# For each version of cgroups: the limit, the use, and the cache that could be given back.
_V2 = ("memory.max", "memory.current", "inactive_file")
_V1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")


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
        free += group_headroom()
    return max(min(free), 0)


def group_headroom(root: Path = Path("/")) -> list[int]:
    """What is left under the limit of this process's cgroup, and of each one above it."""
    mount, free = root / "sys/fs/cgroup", []
    for line in _read(root / "proc/self/cgroup").splitlines() or ["0::/", "1:memory:/"]:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, (limit, use, cache) = (mount / "memory", _V1) if controllers else (mount, _V2)
        group = Path(name.lstrip("/"))
        for folder in (top / each for each in (group, *group.parents)):
            if (cap := _read(folder / limit)).isdecimal():
                stats = dict(
                    row.split() for row in _read(folder / "memory.stat").splitlines()
                )
                free.append(
                    int(cap) - int(_read(folder / use) or 0) + int(stats.get(cache, 0))
                )
    return free


def _read(path: Path) -> str:
    """A container shows only some of these files, and may forbid others."""
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def memory_limit(max_memory: float | None) -> float:
    return _SHARE * available_memory() if max_memory is None else max_memory


def require_memory(need: float, max_memory: float | None, what: str, remedy: str) -> None:
    if max_memory is None and need < _SMALL:
        return
    if need > (limit := memory_limit(max_memory)):
        source = "max_memory" if max_memory else f"{_SHARE:.0%} of free memory"
        shortfall = f"an estimated {_size(need)} of memory, and the limit is "
        shortfall += f"{_size(limit)} ({source})"
        error = ProblemTooLargeError(f"{what} needs {shortfall}. {remedy}")
        error._shortfall = shortfall
        raise error


def _size(count: float) -> str:
    for unit, size in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count >= size:
            return f"{count / size:,.1f} {unit}"
    return f"{count:.0f} bytes"
