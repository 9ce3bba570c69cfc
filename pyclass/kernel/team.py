"""The threads that share each call of the kernel, and their memory. See csrc/host/team.h."""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from pyclass.kernel._native import ffi, lib


class _Team:
    def __init__(self, size: int) -> None:
        self.native, self.share = ffi.new("pc_team *", (size,)), 0

    def grow(self, share: int) -> None:
        """The bytes are kept from call to call, so that their pages stay mapped."""
        self._work = ffi.from_buffer(np.empty(share * self.native.size, np.uint8))
        self.native.work, self.native.share, self.share = self._work, share, share


class _Local(threading.local):
    def __init__(self) -> None:
        self.team = _Team(1)


_local = _Local()


def team_with(work: int) -> Any:
    """The `pc_team` that this thread leads, with so many bytes for each thread, for one call."""
    team = _local.team
    if team.share < work:
        team.grow(work)
    return team.native


@contextmanager
def helpers(threads: int) -> Iterator[None]:
    """Meanwhile, up to so many threads in all share this thread's calls."""
    size, before = min(threads, lib.PC_MOST_THREADS), _local.team
    if size <= before.native.size:
        yield
        return
    team, started = _Team(size), []
    try:
        _local.team = team
        with suppress(RuntimeError):  # the system allows no more threads, and none is needed
            for number in range(1, size):
                post = team.native, number
                helper = threading.Thread(target=lib.pc_help, args=post, daemon=True)
                helper.start()
                started.append(helper)
        yield
    finally:
        lib.pc_dismiss(team.native)
        _local.team = before
        for helper in started:
            helper.join()
