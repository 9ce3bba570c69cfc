"""The scoreboard's arithmetic, and its table."""

import math
import sys

import needs
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import f1_score

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
import pyclass
from tools.bench.scoreboard import board, planting, scores
from tools.bench.scoreboard.detectors import Detector, raised

WINDOWS = {1: (50, 79), 2: (300, 399), 3: (400, 419), 4: (700, 749)}  # first and last rows
MARKS = np.zeros(1000, int)
for number, (first, last) in WINDOWS.items():
    MARKS[first : last + 1] = number


def slow_nab(alarms):
    """Lavin and Ahmad's raw score, a row at a time, scaled between silence and perfection."""

    def sigmoid(position):
        return -1 if position > 3 else 2 / (1 + math.exp(5 * position)) - 1

    best, cost = dict.fromkeys((2, 3, 4), -1), 0  # The first window ends within the probation.
    for row in (row for row in range(150, 1000) if row in alarms):
        number = max(number for number, (first, _) in WINDOWS.items() if first <= row)
        first, last = WINDOWS[number]
        if row <= last:
            reward = sigmoid((row - last - 1) / (last - first + 1)) / sigmoid(-1)
            best[number] = max(best[number], reward)
        else:
            cost += 0.11 * sigmoid((row - last) / (last - first))
    return (sum(best.values()) + cost + 3) / 6


@given(st.lists(st.integers(0, 999), max_size=12))
def test_the_nab_score_follows_its_definition(alarms):
    total, count = scores.nab(MARKS, alarms)
    assert total / count == pytest.approx(slow_nab(alarms), abs=1e-12)


@pytest.mark.parametrize(
    ("alarms", "score"),
    [([], 0), ([60, 149], 0), ([300, 400, 700], 1), ([300, 301], 1 / 3), ([999], -0.11 / 6)],
)
def test_known_nab_scores(alarms, score):
    total, count = scores.nab(MARKS, alarms)
    assert total / count == pytest.approx(score)


def test_a_long_stream_with_no_window_only_costs():
    assert scores.nab(np.zeros(9000), [749, 750, 8999]) == (pytest.approx(-0.22), 0)


def test_f1_adds_up_over_logs():
    flags, faulty = np.random.default_rng(0).random((2, 3, 50)) < 0.3
    total, count = np.sum(list(map(scores.f1, flags, faulty)), axis=0)
    assert total / count == pytest.approx(f1_score(faulty.ravel(), flags.ravel()))


def test_stretches_and_onsets():
    assert scores.stretches([1, 1, 2, 0, -1, 1]) == [range(2), range(2, 3), range(5, 6)]
    assert scores.onsets([1, 0, 1, 0, 0, 1, 1], quiet=2).tolist() == [0, 5]


@pytest.fixture
def halves():
    values = np.random.default_rng(0).normal(size=(2, 2000, 2)).round(3)
    return [pd.DataFrame(half, columns=["a", "b"]) for half in values]


@pytest.mark.parametrize(
    ("blame", "shares"),
    [
        (lambda rows: np.where(rows.a > 7, "a", ""), {"spike": 0.5, "held": 0.5, "stuck": 0}),
        (lambda rows: np.where(rows.a > 7, "b", ""), {"spike": 0, "held": 0, "stays": 0.5}),
        (lambda rows: np.full(len(rows), "a"), {"spike": 0, "ramp": 0, "stays": 1}),
    ],
    ids=["a limit on one column", "the wrong cause", "always flagged"],
)
def test_a_planted_fault_is_caught_only_by_a_new_flag_with_its_cause(halves, blame, shares):
    results = pd.DataFrame(planting.planted("fit", Detector(blame), *halves))
    assert {key: results[results[1] == key][2].mean() for key in shares} == shares


def test_an_alarm_is_placed_at_its_row():
    log = pd.DataFrame({"a": np.random.default_rng(0).normal(size=1000).round(3)})
    model = pyclass.fit(log)
    log.loc[600:602, "a"] = 1000
    [row] = raised(log, model)
    assert 600 <= row <= 602


def table(now, then=None):
    figures = [board.Figure("pooled", "k"), board.Figure("most", "k", board.MOST, best=board.LOW)]
    section = board.Section(lambda: "cab", None, figures)

    def run(tallies):
        return {"s": {name: {"fit": {"k": tally}} for name, tally in tallies.items()}}

    lines = board.render({"s": section}, run(now), then and run(then)).splitlines()
    return [[cell.strip() for cell in line.split("|")[3:-1]] for line in lines[2:]]


def test_the_odd_and_the_even_sets_go_by_sorted_name():
    assert table({"c": [3, 3], "a": [0, 1], "b": [1, 4]}) == [
        ["0.750", "0.250", "0.500", ""],
        ["1.000", "0.250", "1.000", ""],
    ]


def test_runs_are_compared_on_the_sets_that_both_have():
    pooled, most = table({"a": [1, 4], "b": [2, 4]}, {"a": [3, 4], "b": [2, 4], "c": [9, 1]})
    assert pooled[-3:] == ["0.625", "WORSE", "a -0.500"]
    assert most[-3:] == ["0.750", "better", ""]
