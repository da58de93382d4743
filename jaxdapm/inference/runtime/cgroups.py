"""The limits that a container or a cluster's scheduler sets through Linux's control groups.

A limit may stand at any level from the process's own group up to the root. SLURM's is at the job,
two or three levels above the process.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

MEMBERSHIP, MOUNT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

_MEMORY_FILES = {  # by version: the limit, the use, and the prefix of the statistics
    1: ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    2: ("memory.max", "memory.current", ""),
}


def _words(path: Path) -> list[str]:
    try:
        return path.read_text(errors="replace").split()
    except OSError:
        return []


def _levels(controller: str) -> Iterator[tuple[int, Path]]:
    """The version and folder of each group that holds this process. A container hides some."""
    own = {1: Path(), 2: Path()}
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text(errors="replace").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own[1 if controllers else 2] = Path(path.lstrip("/"))
    for version, mount in ((1, MOUNT / controller), (2, MOUNT)):
        for level in (own[version], *own[version].parents):
            yield version, mount / level


def free_memory() -> Iterator[int]:
    """The bytes left under each limit. Cached files count as free, since they give way."""
    for version, folder in _levels("memory"):
        limit, usage, prefix = _MEMORY_FILES[version]
        with suppress(ValueError, IndexError):  # no file, or "max"
            most = int(_words(folder / limit)[0])
            words = _words(folder / "memory.stat")
            counts = dict(zip(words[::2], words[1::2], strict=False))
            cached = sum(int(counts.get(f"{prefix}{n}_file", 0)) for n in ("active", "inactive"))
            used = sum(map(int, _words(folder / usage)))
            yield max(0, most - max(0, used - cached))


def core_quotas() -> Iterator[float]:
    """Each quota of processor time, in cores."""
    for version, folder in _levels("cpu"):
        names = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if version == 1 else ("cpu.max",)
        with suppress(ValueError):  # no file, or "max"
            quota, period = (int(word) for name in names for word in _words(folder / name))
            if quota > 0:
                yield quota / period
