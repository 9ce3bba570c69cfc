"""Records with the host's answers, for a device to check itself against."""

from __future__ import annotations

import numpy as np

from pyclass.export import amalgam, literals
from pyclass.export.precision import TOLERANCE, single
from pyclass.export.streams import steady_records, watch_each_class
from pyclass.kernel.buffers import Reals
from pyclass.kernel.judging import score_classes
from pyclass.kernel.tables import Tables
from pyclass.kernel.windows import window_features
from pyclass.mixture.generation import draw_records
from pyclass.mixture.stored import StoredModel

_COUNT = 12


def carried(model: StoredModel, rounding_error: float) -> dict[str, Reals]:
    """Return the test vectors for a model file. Each row has four answers and then a record."""
    tables = model.tables
    records = _records(tables, tables.n_components - model.n_spares)
    answers = score_classes(tables, records, "index", "probability", "surprise", "rarity")
    # A model that single precision blurs gets as much more tolerance as it needs.
    tolerance = np.array([max(TOLERANCE, 4 * rounding_error)])
    arrays = {"tolerance": tolerance, "vectors": np.column_stack([*answers, records])}
    arrays |= {"stream": _stream(tables)} if tables.drift.size else {}
    for rows in list(arrays.values())[1:]:
        labels = model.numbered(score_classes(tables, rows[:, 4:], "index")[0])
        rows[np.isin(labels, tables.faulty), 3] = 0
    return arrays


def self_check(model: StoredModel, rounding_error: float) -> str:
    """Return the C of `pc_self_check`, with the same test vectors."""
    arrays = carried(model, rounding_error)
    text = f"static const pc_real TOLERANCE = {literals.real(arrays['tolerance'][0])};\n"
    text += _array("VECTORS", arrays["vectors"])
    if "stream" in arrays:
        text += "#define HAS_STREAM\n" + _array("STREAM", arrays["stream"])
    return amalgam.template("check.c", text)


def window_check(model: StoredModel) -> str:
    """Return the C that checks the features of one made-up window, or "" with no window."""
    if not (windowing := model.windowing):
        return ""
    inputs, n_channels = model.inputs.columns, len(windowing.source.columns)
    samples = _test_samples(windowing.length * len(inputs)).reshape(windowing.length, -1)
    values = [*window_features(windowing.shape, samples)[0], *samples[-1, n_channels:]]
    known = dict(
        zip((c.name for c in windowing.features + inputs[n_channels:]), values, strict=True)
    )
    record = literals.fill_lines(literals.real(known[c.name]) for c in model.schema.columns)
    tolerance = literals.real(TOLERANCE + windowing.length * 2.0**-24)  # each addition rounds
    return amalgam.template(
        "window_check.c",
        f"static const pc_real FEATURE_TOLERANCE = {tolerance};\n"
        f"static const pc_real FEATURES[] PC_FLASH = {record};\n",
    )


def _test_samples(count: int) -> Reals:
    """Return 12-bit noise, exactly as `test_sample` in window_check.c makes it."""
    multiplier = np.uint32(2654435761)
    mixed = np.arange(count, dtype=np.uint32) * multiplier
    return np.asarray((mixed ^ mixed >> 15) * multiplier >> 20, np.float64)


def _array(name: str, rows: Reals) -> str:
    vectors = (
        f"{{{int(row[0])}, {_reals(row[1:4])}, {{{_reals(row[4:])}}}}}" for row in rows.tolist()
    )
    return f"static const test_vector {name}[] PC_FLASH = {literals.one_per_line(vectors)};\n"


def _stream(tables: Tables) -> Reals:
    """Return vectors for a stream in the first class, with gaps, a repeat and a stray record."""
    rng, classes = np.random.default_rng(0), np.zeros(_COUNT, np.int32)
    records = single(steady_records(tables, classes, rng))
    records[-7, ::2] = records[-5] = np.nan
    records[-2] = records[-3]
    records[-1] = single(draw_records(tables, np.zeros(1, np.intp), rng))
    answers = [classes, np.full(_COUNT, np.nan), *watch_each_class(tables, records, classes)]
    return np.column_stack([*answers, records])


def _records(tables: Tables, n_components: int) -> Reals:
    """Draw records from each class in turn. The last few are mixed, have gaps, or are blank."""
    rng = np.random.default_rng(0)
    records = single(draw_records(tables, np.arange(_COUNT) % n_components, rng))
    records[-5, ::2] = records[-6, ::2]
    records[-4:-1][rng.random((3, records.shape[1])) < 0.3] = np.nan
    records[-1] = np.nan
    return records


def _reals(values: list[float]) -> str:
    return ", ".join(map(literals.real, values))
