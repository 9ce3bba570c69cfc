"""The bytes that one pass moves between machines."""

from __future__ import annotations

import pickle

import pyclass
from pyclass.kernel.passes import Records, gather
from tools.bench.common import mixture


def main() -> None:
    print("| Columns x classes | Model out | Statistics back |")
    for columns, classes in ((8, 8), (16, 16), (100, 32)):
        values, truth = mixture(200 * classes, columns, classes)
        options = {"classes": classes, "covariance": "full", "start": truth, "time_limit": 1}
        e_step = pyclass.fit(values, **options)._stored.mixture.e_step()
        sizes = (
            len(pickle.dumps(sent)) / 1000 for sent in (e_step, gather(e_step, Records(values)))
        )
        print(
            f"| {columns} x {classes} | " + " | ".join(f"{size:,.0f} kB" for size in sizes) + " |"
        )
