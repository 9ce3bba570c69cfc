"""The learner beside river, and one record beside scikit-learn."""

from __future__ import annotations

import sys

from sklearn.mixture import GaussianMixture

import pyclass
from tools.bench.common import compare, in_turn, mixture, peak_megabytes, seconds

_LEARN = """
import sys, pyclass
from tools.bench.common import mixture
values, learner = mixture(100_000, 8, 8)[0], pyclass.Learner()
for batch in range(int(sys.argv[1]) // len(values)):
    learner.learn(values + batch * 1e-5)
"""


def river() -> None:
    from river.cluster import KMeans

    values, _ = mixture(1_000_000, 8, 8)
    rows, peer = [dict(enumerate(row)) for row in values[:20_000].tolist()], KMeans(8, seed=0)
    for count in (200_000, 1_000_000):
        ours, theirs = in_turn(
            lambda n=count: pyclass.Learner().learn(values[:n]),
            lambda: list(map(peer.learn_one, rows)),
        )
        scaled = theirs * count / len(rows)
        compare(f"learn {count:,} x 8 from nothing", ours, "river KMeans", scaled, 10)


def one_record() -> None:
    values, _ = mixture(5000, 8, 8)
    model, peer = pyclass.fit(values), GaussianMixture(8, covariance_type="diag").fit(values)
    ours = seconds(lambda: list(map(model.classify_one, values[:1000])))
    theirs = seconds(lambda: list(map(peer.predict_proba, values[:1000, None])))
    compare("1,000 records, one at a time", ours, "scikit-learn", theirs, 20)


def memory() -> None:
    for count in (1_000_000, 10_000_000):
        peak = peak_megabytes([sys.executable, "-c", _LEARN, count])
        print(f"learning {count:,} records peaks at {peak:.0f} MB")


def main() -> None:
    river()
    one_record()
    memory()
