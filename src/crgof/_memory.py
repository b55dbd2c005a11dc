"""How much memory there is. Polars ends the whole process when it runs out, so large work is weighed first."""

import os
from contextlib import suppress
from pathlib import Path

from crgof._errors import DataError

_LIMITS_OF_A_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Less than this is there on any machine, and is not worth asking the system about.
_ALWAYS_THERE = 2**28


def _limit() -> float:
    """The least of the machine's, the container's and the process's; infinite where the system does not say."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _LIMITS_OF_A_CONTAINER:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(each for each in limits if each > 0)


def check_memory(n_bytes: float, work: str, remedy: str) -> None:
    """Refuse work that plainly cannot fit."""
    if n_bytes > _ALWAYS_THERE and n_bytes > (limit := _limit()):
        raise DataError(
            f"{work} needs about {n_bytes / 1e9:,.1f} GB of memory, and there is {limit / 1e9:,.1f} GB. {remedy}"
        )
