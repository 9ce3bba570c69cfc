from argparse import Namespace
from types import SimpleNamespace

import pytest

from pyclass.cli import keeper
from pyclass.transports.bookmarks import Bookmarks


@pytest.mark.parametrize(("cost", "batches"), [(0.01, [1] * 8), (1.0, [1, 4, 3])])
def test_events_share_a_slow_save_and_none_is_sent_before_it(monkeypatch, cost, batches):
    now, saved, sent = [0.0], [], []
    clock = SimpleNamespace(monotonic=lambda: now[0], thread_time=lambda: now[0])
    monkeypatch.setattr(keeper, "time", clock)

    class Slow(keeper.Keeper):
        def save(self):
            now[0] += cost
            saved.append(b"".join(self._unsent))

    def write(events):
        assert events == saved[-1]
        sent.append(events)

    flags = Namespace(keep=[], checkpoint_seconds=60.0, checkpoint_records=None)
    slow = Slow("state", flags, Bookmarks(), None, lasting=True)
    with slow.holding(write) as tell:
        for count in range(8):
            now[0] += 1
            tell(b"%d" % count)
            slow.after_batch(count + 1)
    assert b"".join(sent) == b"01234567"
    assert [*map(len, sent)] == batches
