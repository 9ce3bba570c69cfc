import io
import json
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api.learner import stage_of
from pyclass.feed import feed
from pyclass.feed.senders import SenderReader
from pyclass.feed.validation import Validator
from pyclass.formats.framing import ArrivalKind
from pyclass.records.encoding import Encoder
from pyclass.records.options import ReadOptions
from pyclass.schema import MAX_RECORD_BYTES, Column, Schema
from pyclass.transports import inbox
from pyclass.transports.inbox import Arrival, Inbox
from pyclass.transports.log import StreamLog
from pyclass.transports.schemes import parse_url

SCHEMA = Schema((Column("a", "real"), Column("b", "count")), ("t", "a", "b"))
BYTES, MESSAGE, CLOSE = ArrivalKind.BYTES, ArrivalKind.MESSAGE, ArrivalKind.CLOSE


def decode(*pieces, schema=SCHEMA, event=BYTES, form=None, options=None):
    """The rows, with None for a gap, and the rejects. A piece is bytes or an event."""
    log, rows = StreamLog(lambda _: None), []
    log.rejects = io.BytesIO()
    reader = SenderReader("tcp://s", form, Validator(lambda: schema, (), options), log)
    for piece in [*pieces, CLOSE]:
        arrival = (
            Arrival("s", piece) if isinstance(piece, ArrivalKind) else Arrival("s", event, piece)
        )
        for batch in reader.batches([arrival]):
            if schema:
                values = Encoder(schema, {}).encode(batch)
                rows += np.where(np.isnan(values), None, values).tolist()
            else:
                names = batch.header.names
                cells = zip(*map(batch.text, range(len(names))), strict=True)
                rows += [dict(zip(names, row, strict=True)) for row in cells]
    return rows, [json.loads(line) for line in log.rejects.getvalue().splitlines()]


def packed(*records):
    return b"".join(map(msgpack.packb, records))


@pytest.mark.parametrize(
    "data",
    [
        b"1,2\n3,\n",
        b"x,1,2\r\ny,3,NA\r\n",
        b"\xef\xbb\xbfb;a\r2;1\r;3\r",
        b'\n"a",b,note\n1,2,"x,""y"""\n\n"a",b,note\n3,,\n',
        b'{"b": 2, "a": 1, "z": {"y": [1]}}\n\n{"a": "3"}',
        b"Logger 7\nSerial;1234\n\nA;B\n[m];[s]\n1,0;2\n# restart\nA;B\n3,0;MM\n",
        b"#t   a  b\n#s   m  kg\n12:00 1.0  2\n12:01 3.0 MM\n",
        b'"TOA5","x","CR1","77"\n"t","a","b"\n"TS","m",""\n"","Avg","Smp"\n0,1,2\n1,3,"NAN"\n',
        "a\tb\r\n1\t2\r\n3\t\r\n".encode("utf-16"),
        b'{"A": 1, "B": 2}\n{"A": 3}\n',
        b"[1, 2]\n[0, 3, null]\n",
        packed({"a": 1, "b": 2.0}, [3, None]),
    ],
)
def test_every_form_gives_the_same_records_wherever_it_is_cut(data):
    expected = [[1, 2], [3, None]], []
    assert decode(*(data[at : at + 1] for at in range(len(data)))) == expected
    for at in range(len(data)):
        assert decode(data[:at], data[at:]) == expected


@pytest.mark.parametrize(
    ("good", "bad", "reason"),
    [
        (b"1,2\n", b"1,2,3,4\n", "2 fields expected, 4 found"),
        (b"1,2\n", b"1,x\n", "'x' is not a number"),
        (b"1,2\n", b'1,"2\n', "never closed"),
        (b"1,2\n", b'"1"1,2\n', "follows a closing quote"),
        (b"1,2\n", b"1,\xff\n", "not UTF-8"),
        (b"1,2\n", b"1,-2\n", "not a whole number"),
        (b"1,2\n", b"1," + b"2" * MAX_RECORD_BYTES + b"\n", "longer than the limit"),
        (b"[1,2]\n", b"[1,\n", "not valid JSON"),
        (b"[1,2]\n", b"7\n", "not a record"),
        (b"[1,2]\n", b"[1]\n", "1 columns"),
        (b"[1,2]\n", b'{"z": 1}\n', "none of the columns"),
        (b"[1,2]\n", b'{"a": 1, "z": "\\ud800"}\n', "not valid JSON"),
        (b"[1,2]\n", b'{"a":' * 9 + b"1" + b"}" * 9 + b"\n", "nested deeper"),
        (b"[1,2]\n", b"[" * 200_000 + b"\n", "nested deeper"),
        (packed([1, 2]), b"\x81\x90\x02", "not valid msgpack"),
        (packed([1, 2]), packed([b"x" * MAX_RECORD_BYTES]), "longer than the limit"),
    ],
    ids=lambda value: repr(value[:20]),
)
def test_a_malformed_record_costs_only_itself(good, bad, reason):
    rows, [reject] = decode(good + bad + good, options=ReadOptions())
    assert rows == [[1, 2], [1, 2]]
    assert reason in reject["reason"]
    assert reject["place"].endswith(" 2")


@pytest.mark.parametrize("data", [b"1,2\n3,4", b"[1,2]\n[3,4", packed([1, 2], [3, 4])[:-1]])
def test_a_sender_that_dies_in_mid_record_keeps_its_earlier_ones(data):
    rows, rejects = decode(data)
    assert (rows, len(rejects)) == ([[1, 2]], 1)


def test_the_halves_of_records_around_lost_bytes_are_not_joined():
    rows, rejects = decode(b"1,2\n3,", ArrivalKind.GAP, b"4\n5,6\n")
    assert (rows, len(rejects)) == ([[1, 2], [5, 6]], 1)


def test_each_message_has_its_own_format_and_a_header_lasts():
    messages = b"b,a", b"2,1", b"\xc1", b'{\n "a": 1,\n "b": 2\n}', packed([1, 2]), b"a,b\n1,2"
    rows, rejects = decode(*messages, event=MESSAGE)
    assert (rows, len(rejects)) == ([[1, 2]] * 4, 1)


def test_a_header_without_the_models_columns_is_not_read_by_position():
    rows, [reject] = decode(b"p,q\n1,2\n")
    assert not rows
    assert "no column 'a', 'b'" in reject["reason"]


def test_a_banner_is_not_taken_for_the_header():
    assert decode(b"Logger,model Z,starting\n1,2\n") == ([[1, 2]], [])


def test_a_format_can_be_forced():
    assert decode(b"[12:00],1,2\n", form="csv") == ([[1, 2]], [])


def test_without_a_model_the_first_record_names_the_columns():
    assert decode(b"1,on\n", schema=None)[0] == [{"x0": "1", "x1": "on"}]
    assert decode(b'{"m": {"v": [1, 2]}}\n', schema=None)[0] == [{"m.v.0": "1", "m.v.1": "2"}]
    rows, rejects = decode(b"Starting\nv,s\n1,on\n2x,off\n3,4\n", schema=None)
    assert rows == [{"v": "1", "s": "on"}, {"v": "3", "s": "4"}]
    assert [reject["record"] for reject in rejects] == ["2x,off"]


TOKENS = [b"a", b"b", b"1", b"-2.5", b"1e999", b",", b";", b"\t", b" ", b"\n", b"\r", b'"', b"\0"]
TOKENS += [b"{", b"}", b"[", b"]", b'"a":', b"true", b"\xff", b"\x92", b"\x81\xa1a", b"\xdd"]
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "b", ""]), inner)
    ),
    max_leaves=5,
)
NOISE = st.one_of(
    st.lists(st.sampled_from([*TOKENS, b"1,2\n", b"a,b\n"]), max_size=20).map(b"".join),
    st.binary(max_size=20),
    VALUES.map(msgpack.packb),
    VALUES.map(lambda value: json.dumps(value).encode() + b"\n"),
)


@settings(max_examples=200, deadline=None)
@given(
    st.lists(NOISE | st.sampled_from([ArrivalKind.GAP, ArrivalKind.RESTART]), max_size=5),
    st.sampled_from([BYTES, MESSAGE]),
    st.sampled_from([None, "csv", "json", "msgpack"]),
    st.sampled_from([SCHEMA, None]),
)
def test_any_bytes_give_records_or_rejects(pieces, event, form, schema):
    decode(*pieces, schema=schema, event=event, form=form)


@settings(max_examples=30, deadline=None)
@given(st.lists(NOISE, max_size=4), st.integers(0, 120))
def test_a_learner_takes_whatever_passes(pieces, at):
    learner, good = pyclass.Learner(), [b"%d,%d" % (n % 7, n % 11) for n in range(120)]
    validator = Validator(stage_of(learner).pipeline.inputs, (), ReadOptions())
    # The noise may hold a header with other names, which stands until the next.
    messages = [b"a,b\n1,2", *good[:at], *pieces, b"a,b", *good[at:]]
    reader = SenderReader("s", None, validator, StreamLog(lambda _: None))
    for batch in reader.batches([Arrival("s", MESSAGE, data) for data in messages]):
        learner.learn(batch)
    assert learner.model.n_records > 100


@given(st.text(), st.sampled_from(["tcp", "udp", "unix", "mqtt", "mqtts", "serial", "ftp"]))
def test_any_url_is_parsed_or_refused(rest, scheme):
    with suppress(pyclass.PyclassError):
        parse_url(f"{scheme}://{rest}")


def test_a_full_queue_drops_and_counts_and_reports_are_limited(monkeypatch):
    monkeypatch.setattr(inbox, "DROP_ABOVE", 10_000)
    monkeypatch.setattr("time.monotonic", lambda: 0.0)
    said = []
    queue = Inbox(StreamLog(said.append))
    for _ in range(1000):
        queue.offer(Arrival("s", MESSAGE, b"1,2"))
    assert 0 < len(queue.take()) == 1000 - queue.log.n_dropped < 100
    assert len(said) == 10


def test_a_feed_names_senders_and_tells_when_they_go(monkeypatch):
    def receive(queue):
        for sender, event in [("tcp://a", BYTES), ("tcp://a", CLOSE)]:
            queue.put(Arrival(sender, event, b"1,2\n" * (event is BYTES)))
        for sender in ("udp://b", "udp://c"):
            queue.put(Arrival(sender, MESSAGE, b"1,2"))

    monkeypatch.setattr(feed, "MAX_SENDERS", 1)
    monkeypatch.setattr(feed.StreamSources, "receivers", lambda *_: [receive])
    deliveries = feed.Feed(
        feed.StreamSources([]), Validator(lambda: SCHEMA), StreamLog(print)
    ).deliveries()
    seen = [(delivery.sender[-1], delivery.gone) for delivery in deliveries if delivery.sender]
    assert seen == [("a", False), ("a", True), ("b", False), ("c", False), ("b", True)]
