"""Records with the host's answers, for a device to check itself against."""

from __future__ import annotations

import numpy as np

from pyclass.export import amalgam, literals
from pyclass.export.precision import TOLERANCE, single
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import score
from pyclass.kernel.tables import Tables
from pyclass.mixture.generation import draw_records

_COUNT = 12


def self_check(tables: Tables, rounding_error: float) -> str:
    """A model that single precision blurs gets as much more tolerance as it needs."""
    records = _records(tables)
    answers = score(tables, records, "index", "probability", "surprise", "rarity")
    vectors = (
        f"{{{index}, {_reals(figures)}, {{{_reals(record.tolist())}}}}}"
        for record, index, *figures in zip(records, *answers, strict=True)
    )
    tolerance = literals.real(max(TOLERANCE, 4 * rounding_error))
    return amalgam.template(
        "check.c",
        f"static const pc_real TOLERANCE = {tolerance};\n"
        f"static const test_vector VECTORS[] = {literals.one_per_line(vectors)};\n",
    )


def _records(tables: Tables) -> Reals:
    """From each class in turn. The last few mix two records, have gaps, or are blank."""
    rng = np.random.default_rng(0)
    records = single(draw_records(tables, np.arange(_COUNT) % tables.n_classes, rng))
    records[-5, ::2] = records[-6, ::2]
    records[-4:-1][rng.random((3, records.shape[1])) < 0.3] = np.nan
    records[-1] = np.nan
    return records


def _reals(values: list[float]) -> str:
    return ", ".join(map(literals.real, values))
