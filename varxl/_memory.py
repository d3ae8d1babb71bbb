"""Refuse a job that cannot fit in memory before it starts."""

from pathlib import Path

import psutil

_ALWAYS_FITS = 2**26
_CGROUP_ROOT = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


class MemoryLimitError(MemoryError, ValueError):
    """A job needs more working memory than the machine, or its container, has."""


def check_memory(n_bytes: float, advice: str) -> None:
    """Raise, with the estimate and `advice`, unless `n_bytes` fit."""
    if n_bytes > _ALWAYS_FITS and n_bytes > (limit := memory_limit()):
        raise MemoryLimitError(
            f"this needs about {n_bytes / 1e9:,.1f} GB of working memory, "
            f"and the limit here is {limit / 1e9:,.1f} GB. {advice}"
        )


def memory_limit() -> int:
    """The least of physical memory, the container's limit and the process's address space."""
    limits = [int(psutil.virtual_memory().total), *_container_limits()]
    if hasattr(psutil, "RLIMIT_AS"):
        soft, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        limits += [soft] if soft > 0 else []
    return min(limits)


def _container_limits() -> list[int]:
    folders = {Path()}
    for line in _read(_OWN_CGROUPS).splitlines():
        group = Path(line.split(":", 2)[-1].lstrip("/"))
        folders |= {group, *group.parents}
    files = [_CGROUP_ROOT / folder / "memory.max" for folder in folders]
    files += [_CGROUP_ROOT / "memory" / folder / "memory.limit_in_bytes" for folder in folders]
    return [int(text) for text in map(_read, files) if text.isdigit()]


def _read(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
