"""Cutting runs of points in two, and k-means. See csrc/host/seeding/seeding.h."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from pyclass.kernel._native import ffi, lib
from pyclass.kernel.buffers import Ints, Reals, pointer
from pyclass.kernel.passes import exact_path
from pyclass.kernel.team import team_with


class Bisector(IntEnum):
    """A way to cut a class in two. csrc/host/seeding/bisectors.h says which shape each suits."""

    CLEAREST_GAP = lib.PC_CLEAREST_GAP
    WIDEST_AXIS = lib.PC_WIDEST_AXIS
    DENSE_CORE = lib.PC_DENSE_CORE
    TWO_MEMBERS = lib.PC_TWO_MEMBERS
    ANY_COLUMN = lib.PC_ANY_COLUMN


class Coordinates(NamedTuple):
    """Points to cluster, with their numeric cells first. See `pc_points`."""

    cells: Reals
    n_numeric: int


def _describe(points: Coordinates) -> tuple[Any, Any]:
    """Return a `pc_points`, and the pointer that keeps its cells alive."""
    cells = points.cells
    if not cells.shape[1]:  # no feature varies
        cells = np.zeros((len(cells), 1))
    held = pointer(np.ascontiguousarray(cells, np.float64))
    return ffi.new("pc_points *", (held, *cells.shape, points.n_numeric)), held


def k_means(points: Coordinates, count: int, rounds: int, whitened: bool, seed: int) -> Ints:
    """Give each point one of `count` classes, by k-means."""
    seeding, (native, _held) = exact_path().seeding, _describe(points)
    if not (native.count and count > 0):
        raise ValueError("k-means needs a point and a class")
    classes = np.empty(native.count, np.int32)
    work = np.empty(seeding.k_means_work(native.count, native.width, count), np.uint8)
    wanted = ffi.new("pc_k_means *", (count, rounds, whitened, seed))
    seeding.k_means(pointer(classes), native, wanted, ffi.from_buffer(work))
    return classes


def bisect(points: Coordinates, sizes: Sequence[int], ways: Sequence[Bisector], seed: int) -> Ints:
    """Give each point a side, 0 or 1. They come in runs of these sizes, each cut its own way."""
    seeding, (native, _held) = exact_path().seeding, _describe(points)
    if sum(sizes) != native.count or len(sizes) != len(ways):
        raise ValueError("each point needs a run, and each run a bisector")
    edges, bisectors = ffi.new("int32_t[]", [0, *accumulate(sizes)]), ffi.new("int32_t[]", ways)
    cuts = ffi.new("pc_cuts *", (len(sizes), edges, bisectors, seed))
    sides = np.empty(native.count, np.int32)
    team = team_with(seeding.bisect_work(max(sizes), native.width))
    seeding.bisect(pointer(sides), native, cuts, team)
    return sides
