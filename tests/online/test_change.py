"""Each of the change detector's alarms, and how it backs off after a false one."""

from itertools import pairwise

import numpy as np
import pytest
from online_cases import mixture_of

from pyclass.kernel.passes import Records, gather
from pyclass.online.change import ChangeDetector

USUAL = np.random.default_rng(0).exponential(size=300_000)
RARE = np.resize([20.0, 30.0], 1000)
STUCK = np.full(100_000, 1.0)


@pytest.mark.parametrize("seed", range(5))
def test_the_sums_are_those_of_a_plain_loop(seed):
    nits = np.random.default_rng(seed).exponential(1.8, 400).round(1)
    excess = rare = alike = 0
    for last, own in pairwise([0, *nits]):
        excess = max(excess + min(own, 8) - 2, 0)
        rare = max(rare + (own > 8) - 2 * np.exp(-8), 0)
        alike = max(alike + (0.7 if own == last else -0.3), 0)
    detector = ChangeDetector()
    assert detector.scan(nits) is None
    found = detector.excess_sum, detector.rare_sum, detector.alike_sum
    assert found == pytest.approx((excess, rare, alike))


def test_a_true_model_raises_no_alarm():
    assert ChangeDetector().scan(USUAL) is None


def test_a_few_glitches_raise_no_alarm_however_far_out():
    assert ChangeDetector().scan(np.r_[USUAL[:100], 700, 600, 500, USUAL[:100]]) is None


def test_a_run_of_mildly_surprising_records():
    assert 30 < ChangeDetector().scan(np.resize([5.0, 6.0], 100)) < 50


def test_rare_records_scattered_among_usual_ones():
    nits = USUAL[:5000].copy()
    nits[::50] = 20
    assert 20 * 50 < ChangeDetector().scan(nits) < 30 * 50


def test_a_long_calm_does_not_delay_an_alarm():
    detector = ChangeDetector()
    detector.scan(USUAL)
    assert detector.scan(RARE) <= 25


def test_records_that_repeat_for_long_even_among_others():
    assert ChangeDetector().scan(np.r_[STUCK[:50], USUAL[:1000]]) is None
    assert ChangeDetector().scan(STUCK) < 100
    assert ChangeDetector().scan(np.where(np.arange(1000) % 4, 1.0, USUAL[:1000])) < 400


@pytest.mark.parametrize("nits", [np.resize([5.0, 6.0], 99), np.resize([0.0, 1, 2, 1, 20], 200)])
def test_the_sums_carry_over_between_calls(nits):
    for stream in (nits, STUCK[:200]):
        detector = ChangeDetector()
        first = next(n for n, one in enumerate(stream, 1) if detector.scan(np.array([one])))
        assert first == ChangeDetector().scan(stream)


def false_alarms(detector, nits, count):
    """The records that each of so many alarms takes, if no review finds anything."""
    delays = []
    for _ in range(count):
        delays.append(detector.scan(nits))
        detector.reset(classes_changed=False)
    return delays


def test_false_alarms_of_rare_records_back_off_up_to_a_limit():
    detector = ChangeDetector()
    assert false_alarms(detector, RARE, 6) == [25, 49, 97, 193, 193, 193]
    assert detector.scan(STUCK) < 100


def test_false_alarms_of_alike_records_back_off_without_limit():
    detector = ChangeDetector()
    for earlier, later in pairwise(false_alarms(detector, STUCK, 9)):
        assert later == pytest.approx(2 * earlier, rel=0.05)
    assert detector.scan(RARE) == 25


@pytest.mark.parametrize("nits", [RARE, STUCK])
def test_a_change_of_classes_ends_the_back_off(nits):
    detector = ChangeDetector()
    first, *_ = false_alarms(detector, nits, 3)
    detector.reset(classes_changed=True)
    assert detector.scan(nits) == pytest.approx(first, abs=2)


@pytest.mark.parametrize(
    ("spread", "count", "since_review", "expected"),
    [(0.3, 200, 200, True), (0.9, 200, 200, False), (0.3, 20, 200, False), (0.3, 200, 20, False)],
)
def test_narrowing_takes_enough_values_and_a_pause(spread, count, since_review, expected):
    mixture, detector = mixture_of([[0, 0]]), ChangeDetector()
    values = np.random.default_rng(1).normal(size=(count, 2)) * [1, spread]
    detector.scan(USUAL[:500])
    detector.reset(classes_changed=True)
    detector.scan(USUAL[:since_review])
    stats = gather(mixture.e_step(), Records(values)).stats
    assert detector.sees_narrowing(mixture, stats) == expected
