"""The threads that share each call of the kernel, and their memory. See csrc/host/paths/team.h."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from pyclass.kernel._native import ffi, lib

DEFAULT_THREADS = 0  # stands for `default_threads()`, which only work that is shared need ask


class _Leader(threading.local):
    """A thread's team. Its bytes are kept from call to call, so that their pages stay mapped."""

    def __init__(self) -> None:
        self._work = ffi.from_buffer(bytearray())
        self.lead(ffi.new("pc_team *", (1,)))

    def lead(self, team: Any, work: Any = None) -> None:
        self.share = 0  # so that after an interrupt here, the next call starts afresh
        self.team, self._work = team, self._work if work is None else work
        team.work, team.share = self._work, len(self._work) // team.size
        self.share = team.share

    def grow(self, share: int) -> None:
        """Make room for twice this share, which costs nothing until it is touched."""
        self.lead(self.team, ffi.from_buffer(np.empty(2 * share * self.team.size, np.uint8)))


_leader = _Leader()


def team_with(work: int) -> Any:
    """Return the `pc_team` that this thread leads, with `work` bytes a thread for one call."""
    if _leader.share < work:
        _leader.grow(work)
    return _leader.team


@cache
def default_threads() -> int:
    """Return how many processors this process may use, up to 8. A container's quota counts."""
    from loky import cpu_count  # imported late, so that a small fit does not wait for it

    return min(int(cpu_count()), 8)


@contextmanager
def helpers(threads: int) -> Iterator[None]:
    """Let up to this many threads in all share this thread's calls, within the block."""
    size, before = min(threads or default_threads(), lib.PC_MOST_THREADS), _leader.team
    if size <= before.size:
        yield
        return
    team, started = ffi.new("pc_team *", (size,)), []
    try:
        _leader.lead(team)
        with suppress(RuntimeError):  # the system allows no more threads, and none is needed
            for number in range(1, size):
                helper = threading.Thread(target=lib.pc_help, args=(team, number), daemon=True)
                helper.start()
                started.append(helper)
        yield
    finally:
        lib.pc_dismiss(team)
        _leader.lead(before)
        for helper in started:
            helper.join()
