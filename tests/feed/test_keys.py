import json
import socket
import threading
from pathlib import Path

import msgpack
import needs
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.learner import stage_of
from pyclass.feed.senders import SenderReader
from pyclass.feed.validation import Validator
from pyclass.formats import json_uniform, json_values, keyed
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.objects import as_series, flatten
from pyclass.records.options import ReadOptions
from pyclass.schema import Column, Schema
from pyclass.transports.inbox import Arrival
from pyclass.transports.log import StreamLog

SCHEMA = Schema((Column("temp", "real"), Column("flow", "real")), ("temp", "flow"))
READINGS = [{"id": n, "temp": n % 7 + 0.5, "flow": n % 11 + 0.25} for n in range(150)]


def batches(validator, records, size, log, sender="udp://s"):
    reader = SenderReader(sender, None, validator, log)
    items = [r if type(r) is bytes else json.dumps(r).encode() for r in records]
    for at in range(0, len(items), size):
        yield from reader.batches(
            [Arrival(sender, ArrivalKind.MESSAGE, data) for data in items[at : at + size]]
        )


def rows(records, size=99, schema=SCHEMA, keep=()):
    found = batches(Validator(lambda: schema, keep), records, size, StreamLog(print))
    return [r for b in found for r in zip(*map(b.text, range(len(b.header.names))), strict=True)]


@pytest.mark.parametrize("size", [1, 2, 9])
def test_spellings_give_the_same_answer_in_any_batch(size):
    records = [{"temp": 1, "flow": 2}, {"Temp": 3, "flow": 4}, {"FLOW": 6, "TEMP": 5}, {"flow": 7}]
    assert rows(records, size) == [("1", "2"), ("3", "4"), ("5", "6"), ("", "7")]


def test_spellings_in_a_file_are_one_column(tmp_path):
    path = tmp_path / "log.json"
    path.write_text(json.dumps([{("temp", "Temp")[n % 2]: n % 7 + 0.5} for n in range(40)]))
    assert [c.name for c in stored_of(pyclass.fit(path, classes=1)).schema.columns] == ["temp"]


def test_a_renamed_key_is_noted_once_for_each_sender():
    said, validator = [], Validator(lambda: SCHEMA)
    log, records = StreamLog(said.append), [{"temp": 1, "flow": 2}, *[{"t": 1, "flow": 2}] * 3]
    for n in range(20):
        list(batches(validator, records, 2, log, f"udp://s{n}"))
    assert len(said) == 20
    assert "udp://s19, line 2: no key 'temp'" in said[-1]


@pytest.mark.parametrize("size", [1, 7, 999])
@pytest.mark.parametrize("first", [{"status": "online"}, {"up": 12.5}, {"temp": 1.5}, b"1"])
def test_a_learner_takes_the_columns_of_most_records(size, first):
    ignore = [] if first == b"1" else ["id"]
    readings = [{k: v for k, v in r.items() if ignore or k != "id"} for r in READINGS]
    learner, log = pyclass.Learner(ignore=ignore), StreamLog(print)
    validator = Validator(stage_of(learner).pipeline.inputs, ["sender"], ReadOptions(ignore=ignore))
    answered = 0
    for batch in batches(validator, [first, *readings], size, log):
        learner.learn(batch)
        assert set(batch.text(batch.header.positions["sender"])) == {"udp://s"}
        answered += batch.n_rows
    assert [column.name for column in learner.model.columns] == ["temp", "flow"]
    assert (answered, log.n_rejected) == (151, 0)


def test_a_fit_from_a_url_takes_the_columns_of_most_records():
    def serve():
        with server.accept()[0] as connection:
            records = [{"status": "online"}, {"temp": 1.5}, *READINGS]
            connection.sendall("".join(json.dumps(r) + "\n" for r in records).encode())

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        model = pyclass.fit(f"tcp://127.0.0.1:{server.getsockname()[1]}", ignore="id", classes=1)
    assert model.n_records == 151
    assert model.classify_one({"temp": 3, "flow": 900}).cause == "flow"


def test_the_sender_is_a_column_unless_the_record_has_its_own():
    records = [{"temp": 1}, {"temp": 2, "sender": "me"}, b"3,4"]
    assert [row[2] for row in rows(records, keep=["sender"])] == ["udp://s", "me", "udp://s"]


def test_a_bare_nan_is_a_gap(tmp_path):
    line = b'{"temp": -nan, "flow": 2, "note": "a nan, "}'
    assert rows([line], keep=["note"]) == [("", "2", "a nan,")]
    path = Path(__file__).parents[1] / "cases" / "tasmota_nan.jsonl"
    assert pyclass.fit(path, classes=1).n_records == len(path.read_text().splitlines())


def test_msgpack_keys_may_be_integers():
    schema = Schema((Column("1", "real"), Column("2.7", "real")), ("1", "2.7"))
    assert rows([msgpack.packb({2: {7: 5}, 1: 4})], schema=schema) == [("4", "5")]


LEAVES = (
    st.none() | st.booleans() | st.integers(-(10**25), 10**25) | st.floats() | st.text("a\ud800é")
)
KEYS = st.sampled_from("ab")
NESTED = st.recursive(
    LEAVES, lambda v: st.lists(v, max_size=2) | st.dictionaries(KEYS, v), max_leaves=4
)


@settings(max_examples=100, deadline=None, derandomize=True)
@given(st.dictionaries(KEYS, NESTED, min_size=1))
def test_the_quick_paths_agree_with_the_plain_ones(record):
    data = json.dumps(record).encode()
    try:
        value = json_values.quick_decoder()(data)
    except Exception:
        return
    assert repr(value) == repr(json_values.decode(data))
    if groups := keyed.nested_groups([value] * 2):
        assert groups == keyed.flat_groups([flatten(value)] * 2)


@pytest.mark.parametrize(
    "odd", [b"7", b"null", b"true", b'"x"', b"nan", b"1e999", b"9007199254740993", b'1,"z":2']
)
@pytest.mark.parametrize("axes", [b"[1,2]", b"[1,2,3]"])
def test_lines_of_one_shape_are_read_as_any_others(odd, axes):
    needs.module("msgspec")
    line = b'{"t":"noon","m":{"v":%s},"a":%s}'
    lines = [line % (b"[1,2]", b"2.5")] * json_uniform.FEWEST_LINES + [line % (axes, odd)]
    group = json_uniform.uniform_group(lines)
    assert (group is not None) == (odd in (b"7", b"null") and axes == b"[1,2]")
    if group:
        [plain] = keyed.flat_groups([flatten(json.loads(line)) for line in lines])
        assert {k: repr(as_series(list(v)).tolist()) for k, v in plain.columns.items()} == {
            k: repr(v if k == "t" else v.tolist()) for k, v in group.columns.items()
        }
