import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.kernel.rhythms import Rhythms


def follow(slots, times, present, cuts=()):
    """Slots are reserved only as they are met."""
    rhythms, found = Rhythms(), []
    for rows in filter(len, np.split(np.arange(len(slots)), sorted(cuts))):
        rhythms.reserve(int(slots[rows].max()) + 1, present.shape[1])
        events = rhythms.follow(slots[rows].astype(np.int32), times[rows], present[rows])
        found += [(rows[int(row)], *map(int, rest[:3])) for row, *rest in events]
    return found


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(2, 600), st.lists(st.integers(0, 30_000), max_size=8), st.integers(0, 99))
def test_just_the_streams_that_die_are_reported_and_on_time(count, cuts, seed):
    deaths = np.random.default_rng(seed).choice([26, 30, 40, 99], count)
    deaths[0] = 99
    slots, times = np.tile(np.arange(count), 60), np.arange(60).repeat(count)
    slots, times = (column[times <= deaths[slots]] for column in (slots, times))
    found = follow(slots, times, np.ones((len(slots), 1), bool), cuts)
    due = {slot: int(n + 4 + 100 / n) + 1 for slot, n in enumerate(deaths) if n < 99}
    assert sorted((slot, times[row]) for row, slot, *_ in found) == sorted(due.items())


def test_chance_arrivals_and_chance_gaps_are_seldom_an_absence():
    rng, count = np.random.default_rng(0), 200_000
    slots, times = rng.integers(0, 200, count), rng.exponential(size=count).cumsum()
    present = rng.random((count, 4)) < [0.99, 0.9, 0.5, 0.1]
    assert sum(not is_over for *_, is_over in follow(slots, times, present)) <= 2
