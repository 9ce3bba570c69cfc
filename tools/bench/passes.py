"""One pass over 2^20 x 16 with 16 classes, beside scikit-learn and the processor's peak."""

from __future__ import annotations

import subprocess
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from sklearn.mixture import GaussianMixture

import pyclass
from pyclass.api.base import stored_of
from pyclass.kernel.buffers import Reals
from pyclass.kernel.passes import Records, path_name
from pyclass.search.data import LocalData
from pyclass.search.em import em_step
from tools.bench.common import compare, in_turn, mixture

ROWS, COLUMNS, CLASSES = 1 << 20, 16, 16
_HEAD = 20_000  # rows that a model is fitted to
_SEPARATE, _OVERLAPPING = 3, 0.5  # the spread of the centres
_VECTOR_FLAGS = {"avx2": ["-DBYTES=32", "-mavx2", "-mfma"], "avx512": ["-DBYTES=64", "-mavx512f"]}


@cache
def peak() -> float:
    """Single-precision multiply-adds a second, on one core and the vectors of the path in use."""
    flags = ["-O3", "-ffp-contract=fast", *_VECTOR_FLAGS.get(path_name(), ["-DBYTES=16"])]
    with TemporaryDirectory() as folder:
        source, program = Path(__file__).with_name("peak.c"), Path(folder, "peak")
        subprocess.run(["cc", *flags, source, "-o", program], check=True)
        return float(subprocess.run([program], check=True, stdout=subprocess.PIPE).stdout)


def _multiply_adds(covariance: str) -> int:
    """To score a record in every class, and add it to one. Sharing it out is not counted."""
    triangle = COLUMNS * (COLUMNS + 1) // 2
    scoring = COLUMNS + (triangle if covariance == "full" else COLUMNS)
    adding = COLUMNS + (COLUMNS if covariance == "independent" else triangle)
    return CLASSES * scoring + adding


def _fitted(
    covariance: str, apart: float, rows: int = ROWS, columns: int = COLUMNS, classes: int = CLASSES
) -> tuple[pyclass.Model, Reals]:
    values, truth = mixture(rows, columns, classes, covariance == "full", apart)
    head, start = values[:_HEAD], truth[:_HEAD]
    model = pyclass.fit(
        head, classes=classes, max_classes=classes, covariance=covariance, start=start
    )
    return model, values


def _em_step(model: pyclass.Model, values: Reals, threads: int = 1) -> Callable[[], object]:
    mixture, data = stored_of(model).mixture, LocalData.of(Records(values), threads)
    return lambda: em_step(mixture, data).tables


def measure(covariance: str, target: float, apart: float) -> None:
    model, values = _fitted(covariance, apart)
    shape = "full" if covariance == "full" else "diag"
    peer = GaussianMixture(CLASSES, covariance_type=shape, max_iter=5, random_state=0)
    with warnings.catch_warnings(action="ignore"):
        peer.fit(values[:_HEAD])
    theirs, ours, paired, whole = in_turn(
        lambda: _iterate(peer, values),
        _em_step(model, values),
        _em_step(model, values, threads=2),
        lambda: model.refine(values, threads=1),
        rounds=2 if covariance == "full" else 4,
    )
    compare(f"{covariance} pass, centres spread {apart}", ours, "scikit-learn", theirs, target)
    share = ROWS * _multiply_adds(covariance) / ours / peak()
    print(f"  {share:.0%} of the {path_name()} peak, {peak() / 1e9:.0f} G multiply-adds a second")
    compare("  two threads", paired, "one", ours, 1.8)
    print(f"  refine, which also calibrates: {whole * 1000:.0f} ms; {theirs / whole:.1f} times")


def _iterate(peer: GaussianMixture, values: object) -> None:
    """Exactly one iteration: `fit` would add a final E step and a check of the input."""
    peer._m_step(values, peer._e_step(values)[1])


def independent() -> None:
    for apart in (_SEPARATE, _OVERLAPPING):
        measure("independent", 20, apart)


def full() -> None:
    for apart in (_SEPARATE, _OVERLAPPING):
        measure("full", 25, apart)


def default() -> None:
    """Independent classes under covariance="auto", whose pass also gathers cross products."""
    measure("auto", 20, _SEPARATE)
    measure("auto", 12, _OVERLAPPING)


def growth() -> None:
    size = {"rows": ROWS // 8, "columns": COLUMNS, "classes": CLASSES}
    base = _em_step(*_fitted("independent", _SEPARATE, **size))
    for name, count in size.items():
        larger = _fitted("independent", _SEPARATE, **size | {name: 10 * count})
        before, after = in_turn(base, _em_step(*larger), rounds=12)
        ratio = after / before
        verdict = "met" if ratio <= 10 else "MISSED"
        print(f"ten times the {name}: {ratio:.1f} times as long (at most 10: {verdict})")


def main() -> None:
    independent()
    full()
    default()
    growth()
