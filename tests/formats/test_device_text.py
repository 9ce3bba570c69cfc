"""What devices and instruments write gives the same records from a file, a pipe and a socket."""

import io
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.errors import PyclassError
from pyclass.feed.senders import SenderReader
from pyclass.feed.validation import Validator
from pyclass.formats.files import read_stream
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.request import Request
from pyclass.formats.text.pairs import parse_pairs
from pyclass.schema import Column, Dialect, Schema
from pyclass.transports.inbox import Arrival
from pyclass.transports.log import StreamLog

CASES = Path(__file__).parents[1] / "cases"
SCHEMA = Schema((Column("temp", "real"), Column("hum", "real")), ("temp", "hum"))
PIPE, SOCKET = "standard input", "tcp://device:4000"


def readings(batches):
    found = (b.numbers([b.header.find("temp"), b.header.find("hum")])[0] for b in batches)
    return [row for values in found for row in np.nan_to_num(values, nan=-1).tolist()]


def from_file(data):
    return list(read_stream(io.BytesIO(data), "file", Request(Dialect())))


class Run:
    def __init__(self, schema=SCHEMA):
        self.said = []
        self.log, self._validator = StreamLog(self.said.append), Validator(lambda: schema)

    def send(self, packets, sender=SOCKET, kind=ArrivalKind.BYTES):
        """One connection, pipe or run of messages."""
        reader = SenderReader(sender, None, self._validator, self.log)
        arrivals = [Arrival(sender, kind, packet) for packet in packets]
        if kind is ArrivalKind.BYTES:
            arrivals.append(
                Arrival(sender, ArrivalKind.END if sender == PIPE else ArrivalKind.CLOSE)
            )
        return [batch for arrival in arrivals for batch in reader.batches([arrival])]


def cut(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


@pytest.mark.parametrize(
    ("name", "count", "first"),
    [
        ("plotter.txt", 120, {"temp": "21.38", "hum": "47.2"}),
        ("monitor.txt", 120, {"x0": "20.37", "x1": "52.8"}),
        ("labelled.txt", 100, {"Humidity": "51.88", "Temperature": "20.44"}),
        ("line_protocol.txt", 80, {"node": "n0", "temp": "21.38", "hum": "47.2"}),
        ("stray_comma.csv", 120, {"dust": "8.94", "temp": "19.6"}),
        ("trailing_delimiter.csv", 28, {"day": "01/03/2025", "00:15-00:30": "19,6"}),
        ("two_headers.csv", 120, {"RespondentID": "513653999", "Do you swim?": "Yes"}),
        ("short.lvm", 10, {"Force": "3,282515", "Speed": "6,581027"}),
        ("names.arff", 60, {"flow": "9.9", "grade": "2", "state": "in use"}),
    ],
)
def test_files_that_devices_and_instruments_write(name, count, first):
    data = (CASES / name).read_bytes()
    for batches in from_file(data), Run(None).send([data], PIPE):
        batch = next(batch for batch in batches if batch.n_rows)
        assert sum(batch.n_rows for batch in batches) == count
        assert {key: batch.text(batch.header.positions[key])[0] for key in first} == first


@pytest.mark.parametrize(
    ("line", "values"),
    [
        ("Temp = 21.5 *C Heat index = 22 C", {"Temp": 21.5, "Heat index": 22}),
        ("a:1/b:-2e3", {"a": 1, "b": -2000}),
        ("a: 21,5 °C; b: nan; c:", {"a": 21.5, "b": None, "c": None}),
        ("[12:00:01] acc: 1 2 | on=yes", {"acc": 1, "acc.1": 2, "on": "yes", "time": "12:00:01"}),
        ('at=12:30:00 say="a: b, c" n=3', {"at": "12:30:00", "say": "a: b, c", "n": 3}),
        (r"m,k=a\ b n=3i,ok=t", {"measurement": "m", "k": "a b", "n": 3, "ok": "true"}),
        *((row, None) for row in ("12:00,1,2", "Mon 12:00,1,2", "chr1:1200,0.5", "a:1,a:2")),
    ],
)
def test_a_line_of_named_values(line, values):
    pairs = parse_pairs(line)
    assert (pairs and pairs.values) == values


def test_a_change_of_unit_is_not_read_as_a_change_of_value():
    with pytest.raises(PyclassError, match="line 3: 'v' is in 'V', and was in 'mV'"):
        from_file(b"v: 900 mV\nv: 950 mV\nv: 1.1 V\n")


FORMS = [
    ("temp,hum\n", "{0},{1}"),
    ("Logger 7\nhum;temp\n", "{1};{0};"),
    ("temp  hum\n", "{0}  {1}"),
    ("09:00:00.100 -> temp,hum\n", "09:00:01.250 -> {0},{1}"),
    ("@relation r\n@attribute temp real\n@attribute hum real\n@data\n", "{0},{1}"),
    ("", '{{"temp": {0}, "hum": {1}}}'),
    ("", "temp:{0},hum:{1}"),
    ("", "temp {0} hum {1}"),
    ("site temp pump hum\n", "north {0} on {1}"),
    ("Firmware: 3\n", "hum={1}\ttemp={0}"),
    ("", "09:00:01.250 -> Hum: {1} %  Temp: {0}°C"),
    ("", "room,node=a temp={0},hum={1}i 1700000000000000000"),
]


@settings(max_examples=60, deadline=None)
@given(
    st.sampled_from(FORMS),
    st.lists(st.tuples(st.integers(-99, 99), st.integers(0, 99)), min_size=3, max_size=12),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(1, 90),
    st.sampled_from([SCHEMA, None]),
)
def test_any_form_in_any_packets_from_a_file_a_pipe_and_a_socket(form, records, end, size, schema):
    rows = [[quarters / 4, hum] for quarters, hum in records]
    text = form[0] + "".join(form[1].format(*row) + "\n" for row in rows)
    data = text.replace("\n", end).encode()
    assert readings(from_file(data)) == rows
    for sender in PIPE, SOCKET:
        assert readings(Run(schema).send(cut(data, size), sender)) == rows


@pytest.mark.parametrize("size", [1, 1000])
def test_a_new_header_is_adopted_or_its_rows_are_rejected(size):
    run = Run()
    data = b"temp,hum\n1,2\nhum,temp\n4,3\nwind,rain\n0,0\n0,0\ntemp;hum\n5;6\n"
    assert readings(run.send(cut(data, size))) == [[1, 2], [3, 4], [5, 6]]
    assert run.log.n_rejected == 2
    assert any("the columns are now 'hum', 'temp'" in said for said in run.said)


def test_a_header_survives_a_reconnect_and_passes_to_no_other_sender_of_the_host():
    run = Run()
    run.send([b"hum,temp\n2,1\n"], "tcp://device:4000")
    assert readings(run.send([b"4,3\n"], "tcp://device:4000")) == [[3, 4]]
    assert readings(run.send([b"4,3\n"], "tcp://device:4001")) == [[4, 3]]


BOOT = b"ets Jun  8 2016 00:22:57\r\n\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI)\r\n"
BOOT += b"configsip: 0, SPIWP:0xee\r\nload:0x3fff0018,len:4\r\nentry 0x400806b4\r\n"


@pytest.mark.parametrize("noise", [b"\x8c", b"\x8c\n", BOOT, b"[ 12][I][main.c:96] up\n"])
@pytest.mark.parametrize("form", [FORMS[0], FORMS[5], FORMS[6]])
def test_boot_noise_does_not_fix_the_format(noise, form):
    data = noise + (form[0] + (form[1].format(1, 2) + "\n") * 5).encode()
    for schema, size in (SCHEMA, 1), (None, 7), (None, 1000):
        assert readings(Run(schema).send(cut(data, size))) == [[1, 2]] * 5


def test_malformed_first_messages_are_counted():
    run, messages = Run(), [b"hello", b"1,x", b"\xff\xfd?", b"hum=2", b"1,2"]
    assert readings(run.send(messages, "udp://d:1", ArrivalKind.MESSAGE)) == [[-1, 2], [1, 2]]
    assert run.log.n_rejected == 3


TOKENS = ["temp", "hum", "1", "-2.5", "1e999", "nan", "12:00", "->", *':=,;%"\\{é \n\t']
TOKENS += ["temp:1\n", "temp,hum\n", "1,2\n", "@relation r\n@attribute a {", "\n@data\n", "'"]


@settings(max_examples=100, deadline=None)
@given(st.lists(st.sampled_from(TOKENS), max_size=25), st.sampled_from([SCHEMA, None]))
def test_any_text_gives_records_rejects_or_a_clear_error(tokens, schema):
    packets = [token.encode() for token in tokens]
    with suppress(PyclassError):
        from_file(b"".join(packets))
    batches = Run(schema).send(packets)
    assert sum(batch.n_rows for batch in batches) <= b"".join(packets).count(b"\n") + 1
