"""Helper threads change no bit of any result, and none outlives its team."""

import threading

import numpy as np
import pytest
from kernel_cases import GROUPS, N_CLASSES, case, draw

from pyclass.kernel import team
from pyclass.kernel.passes import VERDICT, EStep, Records, gather, score
from pyclass.kernel.team import helpers

ROWS = 5000


def results(name, gaps):
    layout, tables, subclasses = case(name)
    rows = np.arange(ROWS)
    labels = np.where(rows % 4, -1, rows % N_CLASSES).astype(np.int32)
    records = Records(draw(layout, ROWS, gaps), rows % 5 * 0.7, labels)
    passes = [
        gather(EStep(tables), Records(records.values)),
        gather(EStep(tables, subclasses, overlaps=True, exact=True), records),
        gather(EStep(tables), records, labels),
    ]
    parts = [part for result in passes for part in vars(result).values() if part is not None]
    return [*parts, tables.misfits(passes[0].stats), *score(tables, records.values, *VERDICT)]


@pytest.mark.parametrize("gaps", [0.0, 0.15])
@pytest.mark.parametrize("name", GROUPS)
def test_passes_are_the_same_with_helpers(path, name, gaps):
    expected = results(name, gaps)
    with helpers(3):
        np.testing.assert_equal(results(name, gaps), expected)


def test_helpers_end_with_an_interrupt():
    before = threading.active_count()
    with pytest.raises(KeyboardInterrupt), helpers(1000):
        assert threading.active_count() == before + 3
        raise KeyboardInterrupt
    assert threading.active_count() == before


def test_the_leader_works_alone_if_no_thread_can_start(monkeypatch):
    def refuse(thread):
        raise RuntimeError("can't start new thread")

    name = next(iter(GROUPS))
    expected = results(name, 0)
    monkeypatch.setattr(threading.Thread, "start", refuse)
    with helpers(2):
        np.testing.assert_equal(results(name, 0), expected)


@pytest.mark.parametrize(("processors", "threads"), [(1, 1), (3, 3), (64, 8)])
def test_the_default_is_a_thread_for_each_usable_processor(processors, threads, monkeypatch):
    monkeypatch.setattr("loky.cpu_count", lambda: processors)
    monkeypatch.setattr(team, "default_threads", team.default_threads.__wrapped__)
    assert team.default_threads() == threads
    with helpers(team.DEFAULT_THREADS):
        assert team.team_with(0).size == min(threads, team.lib.PC_MOST_THREADS)
