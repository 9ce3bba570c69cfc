"""The sizes of mini-batches and the waits between reviews, as docs/guide/learning.md gives them."""

import pytest

from pyclass.online.schedule import minibatch_size, review_wait


@pytest.mark.parametrize(
    ("weight", "n_columns", "since_change", "expected"),
    [
        pytest.param(8000, 3, None, 1000, id="an eighth of the weight"),
        pytest.param(2, 3, None, 8, id="never tiny"),
        pytest.param(1e9, 3, None, 8192, id="never huge"),
        pytest.param(1e9, 1024, None, 256, id="shorter in a wide table"),
        pytest.param(1e9, 20_000, None, 64, id="but not tiny there"),
        pytest.param(1e9, 3, 0, 32, id="short after a change"),
        pytest.param(1e9, 3, 500, 500, id="and then doubling"),
    ],
)
def test_minibatch_size(weight, n_columns, since_change, expected):
    assert minibatch_size(weight, n_columns, since_change) == expected


@pytest.mark.parametrize(
    ("weight", "clock", "changed", "expected"),
    [
        pytest.param(5000, 5000, True, 15_000, id="fourfold after a change"),
        pytest.param(5000, 5000, False, 75_000, id="sixteenfold after none"),
        pytest.param(400, 400, False, 1200, id="fourfold in a young stream"),
        pytest.param(2, 5000, False, 200, id="never constant"),
        pytest.param(1e9, 5000, False, 262_144, id="never endless"),
    ],
)
def test_review_wait(weight, clock, changed, expected):
    assert review_wait(weight, clock, changed) == expected
