"""How many processors this process can keep busy."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

CGROUP = Path("/sys/fs/cgroup")  # in a container, its own limits
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))  # versions 2, 1


def usable_processors() -> int:
    """A container may see them all and have time for few. More threads would only use that up."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else ()
    return max(int(min(len(allowed) or os.cpu_count() or 1, _quota())), 1)


def _quota() -> float:
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # no such version, or a quota of "max"
            quota, period = map(int, " ".join((CGROUP / n).read_text() for n in names).split())
            if min(quota, period) > 0:
                return quota / period
    return math.inf
