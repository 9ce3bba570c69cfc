import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.feed.deliveries import Delivery
from pyclass.formats.arrays import from_columns
from pyclass.pipeline import pipeline
from pyclass.pipeline.chunks import Scores
from pyclass.pipeline.clock import Clock
from pyclass.pipeline.episodes import QUIET_RECORDS, Episodes
from pyclass.pipeline.scoring import Keep
from pyclass.pipeline.stage import Stage
from pyclass.schema import Dialect

CAUSES, NAMES = "abc", ["x", "y", "x"]
RATE = 0.001


class Given(Stage):
    """Takes the scores from the records' own columns."""

    name = "given"

    def step(self, chunk, states):
        anomaly, rarity, cause = chunk.batch.numbers([0, 1, 2])[0].T
        chunk.scores = Scores(None, None, None, rarity, anomaly > 0, cause.astype(int), None, None)
        return chunk


class Tracker:
    def __init__(self, alarm_after=None, rate=RATE):
        self.events, episodes = [], Episodes(lambda: CAUSES, rate, alarm_after)
        episodes.observers.append(self)
        self.pipeline = pipeline.Pipeline([Given(), Keep(["kept"], ()), episodes], Clock(), "name")

    def add(self, chunk, labels, events):
        self.events += events

    def end(self, events):
        self.events += events

    def send(self, anomaly, sender="s", **given):
        """Return the events of these records."""
        blank = {"rarity": 0, "cause": 0, "name": "", "kept": ""}
        columns = {"anomaly": anomaly, **{n: [cell] * len(anomaly) for n, cell in blank.items()}}
        columns |= given
        batch = from_columns(sender, list(columns), list(columns.values()), Dialect(), 0)
        batch.live_sender = sender
        return self.deliver(Delivery(sender, batch))

    def deliver(self, delivery):
        before = len(self.events)
        list(self.pipeline.run([delivery]))
        return self.events[before:]


def one_by_one(anomaly, rarity, causes, names, alarm_after):
    """The rule as docs/reference/episodes.md gives it."""

    def weight(row):
        return 1 if alarm_after else math.log(rarity[row], RATE)

    def is_enough(flags):
        return sum(weight(rows[flag]) for flag in flags) >= (alarm_after or 4)

    events = []
    for name in set(names):
        rows, flags = [row for row, other in enumerate(names) if other == name], []
        for at, row in enumerate(rows):
            flags += [at] * int(anomaly[row])
            reasons = [None] * int(anomaly[row] and is_enough(flags) and not is_enough(flags[:-1]))
            quiet = flags and at - flags[-1] == QUIET_RECORDS
            if is_enough(flags) and (quiet or row == rows[-1]):
                reasons.append("quiet" if quiet else "ended")
            for reason in reasons:
                flagged = [rows[flag] for flag in flags]
                weights = Counter()
                for flag in flagged:
                    weights[CAUSES[causes[flag]]] += weight(flag)
                cause = weights.most_common(1)[0][0]
                figures = cause, flags[-1] - flags[0] + 1, len(flags), rarity[flagged].min()
                record = "s", row + 1, (str(row),), None
                events.append((name, record, reason, flagged[0] + 1, *figures))
            flags = [] if quiet else flags
    return sorted(events, key=lambda event: (event[2] == "ended", event[1]))


@settings(derandomize=True, deadline=None, max_examples=80)
@given(
    st.integers(0, 999), st.none() | st.integers(1, 5), st.sampled_from([1, 8, 1000]), st.booleans()
)
def test_events_follow_the_rule_however_the_records_are_batched(seed, alarm_after, n_cuts, named):
    rng, count = np.random.default_rng(seed), 1000
    anomaly = rng.random(count) < rng.choice([0, 0.02, 0.02, 0.6], 10).repeat(100)
    rarity, causes = RATE ** (1 + rng.exponential(size=count)), rng.integers(3, size=count)
    codes = rng.integers(-1, 3, count) if named else np.full(count, -1)
    kept, tracker = list(map(str, range(count))), Tracker(alarm_after)
    names = [[*NAMES, ""][code] for code in codes]
    for start, stop in pairwise([0, *sorted(rng.integers(count, size=n_cuts).tolist()), count]):
        part = slice(start, stop)
        columns = {"rarity": rarity, "cause": causes, "name": names, "kept": kept}
        tracker.send(anomaly[part], **{name: cells[part] for name, cells in columns.items()})
    tracker.pipeline.finish()
    found = [(event.name, *event[3:-1]) for event in tracker.events]
    assert found == one_by_one(anomaly, rarity, causes, names, alarm_after)


def test_flags_that_come_by_chance_raise_nothing():
    tracker, rarity = Tracker(), np.random.default_rng(0).random(50_000)
    assert (rarity < RATE).sum() > 30
    tracker.send(rarity < RATE, rarity=rarity)
    tracker.pipeline.finish()
    assert tracker.events == []


@pytest.mark.parametrize(("rate", "count"), [(0.01, 100_000), (0.003, 600_000)])
def test_chance_raises_fewer_alarms_than_three_flags_would(rate, count):
    rarity = np.random.default_rng(0).random(count)
    by_evidence, by_count = (
        len(Tracker(after, rate).send(rarity < rate, rarity=rarity)) for after in (None, 3)
    )
    assert by_evidence < 0.7 * by_count


def test_one_wild_record_is_enough_and_outweighs_mild_ones():
    (event,) = Tracker().send([1, 1, 1], rarity=[9e-4, 9e-4, 0], cause=[0, 0, 1])
    assert (event.cause, event.record.row) == ("b", 3)
    assert [event.record.row for event in Tracker().send([1], rarity=[9e-13])] == [1]
    assert [event.record.row for event in Tracker().send([1] * 9, rarity=[9e-4] * 9)] == [4]


def test_senders_are_apart_and_a_named_stream_outlives_its_sender():
    tracker = Tracker(2)
    assert not tracker.send([1], "a") + tracker.send([1], "b")
    assert [event.reason for event in tracker.send([1], "a")] == [None]
    assert not tracker.send([1], "a", name=["x"])
    ended = tracker.deliver(Delivery("a", gone=True))
    assert [(e.name, e.record.sender, e.reason) for e in ended] == [("", "a", "ended")]
    assert [event.name for event in tracker.send([1], "c", name=["x"])] == ["x"]


def test_the_longest_silent_stream_makes_room(monkeypatch):
    monkeypatch.setattr(pipeline, "MOST_STREAMS", 2)
    tracker = Tracker(1)
    events = [event for sender in "abac" for event in tracker.send([1], sender)]
    assert [event.record.sender for event in events if event.reason] == ["b"]
