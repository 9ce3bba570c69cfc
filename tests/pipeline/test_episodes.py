from collections import Counter
from itertools import pairwise

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.formats.batches import Levels
from pyclass.pipeline import episodes
from pyclass.pipeline.episodes import QUIET_RECORDS, EpisodeTracker, FlaggedBatch

CAUSES, NAMES = "abc", ["x", "y", "x"]


def batch_of(anomaly, sender="s", first_row=1, names=None):
    count = len(anomaly)
    causes = Levels(np.zeros(count, int), CAUSES)
    return FlaggedBatch(
        sender, first_row, np.array(anomaly, bool), np.zeros(count), causes, [], names
    )


def one_by_one(anomaly, rarity, causes, names, alarm_after):
    """The rule as docs/reference/episodes.md gives it."""
    events = []
    for name in set(names):
        rows, flags = [row for row, other in enumerate(names) if other == name], []
        for at, row in enumerate(rows):
            flags += [at] * int(anomaly[row])
            reasons = [None] * int(anomaly[row] and len(flags) == alarm_after)
            quiet = flags and at - flags[-1] == QUIET_RECORDS
            if len(flags) >= alarm_after and (quiet or row == rows[-1]):
                reasons.append("quiet" if quiet else "ended")
            for reason in reasons:
                flagged = [rows[flag] for flag in flags]
                cause = CAUSES[Counter(causes[flagged]).most_common(1)[0][0]]
                figures = cause, flags[-1] - flags[0] + 1, len(flags), rarity[flagged].min()
                record = "s", row + 1, (str(row),)
                events.append(((bool(name), name or "s"), record, reason, flagged[0] + 1, *figures))
            flags = [] if quiet else flags
    return sorted(events, key=lambda event: (event[2] == "ended", event[1]))


@settings(derandomize=True, deadline=None, max_examples=80)
@given(st.integers(0, 999), st.integers(1, 5), st.sampled_from([1, 8, 1000]), st.booleans())
def test_events_follow_the_rule_however_the_records_are_batched(seed, alarm_after, n_cuts, named):
    rng, count = np.random.default_rng(seed), 1000
    anomaly = rng.random(count) < rng.choice([0, 0.02, 0.02, 0.6], 10).repeat(100)
    rarity, causes = rng.random(count), rng.integers(3, size=count)
    codes = rng.integers(-1, 3, count) if named else np.full(count, -1)
    kept, tracker, events = list(map(str, range(count))), EpisodeTracker(alarm_after), []
    for start, stop in pairwise([0, *sorted(rng.integers(count, size=n_cuts).tolist()), count]):
        part = slice(start, stop)
        results = anomaly[part], rarity[part], Levels(causes[part], CAUSES), [kept[part]]
        names = Levels(codes[part], NAMES) if named else None
        events += tracker.follow(FlaggedBatch("s", start + 1, *results, names))
    names = [[*NAMES, ""][code] for code in codes]
    assert events + tracker.finish() == one_by_one(anomaly, rarity, causes, names, alarm_after)


def test_flags_that_come_by_chance_raise_nothing():
    tracker, anomaly = EpisodeTracker(), np.random.default_rng(0).random(50_000) < 0.001
    assert anomaly.sum() > 30
    assert tracker.follow(batch_of(anomaly)) + tracker.finish() == []


def test_senders_are_apart_and_a_named_sequence_outlives_its_sender():
    tracker, names = EpisodeTracker(2), Levels(np.zeros(1, int), ["x"])
    assert not tracker.follow(batch_of([1], "a")) + tracker.follow(batch_of([1], "b"))
    assert [event.reason for event in tracker.follow(batch_of([1], "a", 2))] == [None]
    assert not tracker.follow(batch_of([1], "a", 3, names))
    assert [(e.key, e.reason) for e in tracker.forget("a")] == [((False, "a"), "ended")]
    assert [e.key for e in tracker.follow(batch_of([1], "c", 1, names))] == [(True, "x")]


def test_the_longest_silent_episode_makes_room(monkeypatch):
    monkeypatch.setattr(episodes, "MOST_SEQUENCES", 2)
    tracker = EpisodeTracker(1)
    events = [event for sender in "abac" for event in tracker.follow(batch_of([1], sender))]
    assert [event.record.sender for event in events if event.reason] == ["b"]
