import numpy as np
import pytest
from synthetic import blobs, separate_centres

import pyclass
from pyclass.export.footprint import scoring_bytes

RECORDS = blobs(separate_centres(np.random.default_rng(0), 6, 5, 8), 100)[0] @ (np.eye(5) + 0.2)


def test_a_tighter_budget_gives_a_smaller_and_worse_model():
    free = pyclass.fit(RECORDS)
    size = scoring_bytes(free._stored)
    assert pyclass.fit(RECORDS, ram_budget=size).message_length == free.message_length
    tight, tighter = (pyclass.fit(RECORDS, ram_budget=size - less) for less in (1, 700))
    assert scoring_bytes(tight._stored) < size
    assert scoring_bytes(tighter._stored) <= size - 700
    assert free.message_length < tight.message_length < tighter.message_length
    assert "ram_budget" in tight.report()


def test_a_budget_that_nothing_fits():
    with pytest.raises(pyclass.PyclassError, match="smallest model of these columns needs"):
        pyclass.fit(RECORDS, ram_budget=100)
