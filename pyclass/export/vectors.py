"""Records with the host's answers, for a device to check itself against."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.export import amalgam, literals
from pyclass.export.precision import TOLERANCE, single
from pyclass.export.streams import steady_records, watch_each_class
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import score_classes
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_records

_COUNT = 12


def self_check(tables: Tables, rounding_error: float) -> str:
    """A model that single precision blurs gets as much more tolerance as it needs."""
    records = _records(tables)
    answers = score_classes(tables, records, "index", "probability", "surprise", "rarity")
    tolerance = literals.real(max(TOLERANCE, 4 * rounding_error))
    text = f"static const pc_real TOLERANCE = {tolerance};\n" + _array("VECTORS", records, answers)
    return amalgam.template("check.c", text + (_stream(tables) if tables.drift.size else ""))


def _array(name: str, records: Reals, answers: list[NDArray[Any]]) -> str:
    vectors = (
        f"{{{index}, {_reals(figures)}, {{{_reals(record.tolist())}}}}}"
        for record, index, *figures in zip(records, *answers, strict=True)
    )
    return f"static const test_vector {name}[] = {literals.one_per_line(vectors)};\n"


def _stream(tables: Tables) -> str:
    """In the first class. It has gaps, a blank record, a repeat, and last a stray record."""
    rng, classes = np.random.default_rng(0), np.zeros(_COUNT, np.int32)
    records = single(steady_records(tables, classes, rng))
    records[-7, ::2] = records[-5] = np.nan
    records[-2] = records[-3]
    records[-1] = single(draw_records(tables, np.zeros(1, np.intp), rng))
    answers = [classes, np.full(_COUNT, np.nan), *watch_each_class(tables, records, classes)]
    return "#define HAS_STREAM\n" + _array("STREAM", records, answers)


def _records(tables: Tables) -> Reals:
    """From each class in turn. The last few mix two records, have gaps, or are blank."""
    rng = np.random.default_rng(0)
    records = single(draw_records(tables, np.arange(_COUNT) % tables.n_components, rng))
    records[-5, ::2] = records[-6, ::2]
    records[-4:-1][rng.random((3, records.shape[1])) < 0.3] = np.nan
    records[-1] = np.nan
    return records


def _reals(values: list[float]) -> str:
    return ", ".join(map(literals.real, values))
