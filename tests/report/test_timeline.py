from itertools import pairwise

import numpy as np
import pytest

from pyclass.report.timeline import Track


@pytest.mark.parametrize(("count", "n_cuts"), [(700, 3), (5001, 0), (20_001, 200)])
def test_buckets_hold_what_their_records_do(count, n_cuts):
    rng = np.random.default_rng(0)
    numbers = np.where(rng.random((count, 2)) < 0.3, np.nan, rng.normal(size=(count, 2)))
    lanes, classes = 1 << rng.integers(48, size=(count, 1)), rng.integers(3, size=count)
    anomaly, kept = rng.random(count) < 0.01, list(map(str, range(count)))
    track = Track((False, "s"), 2, 1, 3)
    for start, stop in pairwise(sorted({0, *rng.integers(count, size=n_cuts).tolist(), count})):
        track.add(numbers, lanes, classes, anomaly, [kept], np.arange(start, stop))
    assert 512 < track.n_buckets <= len(track.low) == 1024
    assert track.labels == kept[:: track.width]
    for at in range(track.n_buckets):
        part = slice(at * track.width, (at + 1) * track.width)
        assert np.array_equal(track.low[at], np.fmin.reduce(numbers[part]), equal_nan=True)
        assert np.array_equal(track.high[at], np.fmax.reduce(numbers[part]), equal_nan=True)
        assert track.lanes[at, 0] == sum(set(lanes[part, 0]))
        assert track.flagged[at] == anomaly[part].any()
        assert track.classes[at].tolist() == np.bincount(classes[part], minlength=3).tolist()
