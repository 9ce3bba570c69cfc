import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.search.bisecting import bisect


@settings(max_examples=50, deadline=None, derandomize=True)
@given(st.integers(0, 9999), st.integers(2, 6), st.integers(3, 20))
def test_no_group_holds_two_distant_states(seed, n_states, n_columns):
    rng = np.random.default_rng(seed)
    states = rng.choice(n_states, 600, p=rng.dirichlet(np.full(n_states, 5)))
    points = rng.normal(size=(n_states, n_columns))[states] + rng.normal(0, 0.01, (600, n_columns))
    groups = bisect(((points - points.mean(axis=0)) / points.std(axis=0)).astype("f4"), 12)
    assert set(groups) == set(range(12))
    assert all(len(set(states[groups == group])) == 1 for group in range(12))


def test_copies_of_a_point_stay_together():
    points = np.repeat(np.float32([[-1, 0], [1, 0]]), 5, axis=0)
    assert len(set(zip(bisect(points, 4), points[:, 0], strict=True))) == 2
    assert not bisect(np.zeros((5, 2), "f4"), 3).any()
    assert not bisect(np.zeros((5, 0), "f4"), 3).any()
