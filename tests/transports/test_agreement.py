"""A file, a pipe and a socket give the same rows for the same text."""

import io
import socket
import threading

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyclass.feed.senders import SenderReader
from pyclass.feed.validation import Validator
from pyclass.formats.framing import ArrivalKind
from pyclass.pipeline.encoded import read_batches
from pyclass.records.encoding import Encoder
from pyclass.schema import Column, Schema
from pyclass.transports.inbox import Arrival
from pyclass.transports.log import StreamLog

NOTES = ("plain", "two\nlines", 'a "b", c', "x,\n\ny", "total")
SCHEMA = Schema(
    (Column("note", "categorical", 0, NOTES), Column("a", "real"), Column("b", "real")),
    ("note", "a", "b"),
)
PIPE, SOCKET = "standard input", "tcp://sender"


def written(records, end="\n"):
    lines = ['"{}",{},{}'.format(NOTES[code].replace('"', '""'), a, b) for code, a, b in records]
    return "".join(line + end for line in ["note,a,b", *lines]).encode()


def from_file(data):
    return np.vstack([batch.values for batch in read_batches(io.BytesIO(data), SCHEMA)]).tolist()


class Stream:
    def __init__(self, sender):
        self.sender, self.log = sender, StreamLog(lambda _: None)
        self._reader = SenderReader(sender, "csv", Validator(lambda: SCHEMA), self.log)

    def send(self, data=b"", kind=ArrivalKind.BYTES):
        batches = self._reader.batches([Arrival(self.sender, kind, data)])
        return [row for batch in batches for row in Encoder(SCHEMA, {}).encode(batch).tolist()]

    def read(self, data, size):
        pieces = [data[at : at + size] for at in range(0, len(data), size)]
        end = ArrivalKind.END if self.sender == PIPE else ArrivalKind.CLOSE
        return [row for piece in pieces for row in self.send(piece)] + self.send(kind=end)


@settings(max_examples=40)
@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(-9, 9), st.integers(0, 99)), min_size=1),
    st.sampled_from(["\n", "\r\n"]),
    st.integers(1, 60),
)
def test_quoted_line_breaks_wherever_the_text_is_cut(records, end, size):
    data, expected = written(records, end), list(map(list, records))
    assert from_file(data) == expected
    for stream in Stream(PIPE), Stream(SOCKET):
        assert (stream.read(data, size), stream.log.n_rejected) == (expected, 0)


@pytest.mark.parametrize("size", [1, 7, 1000])
def test_a_pipe_waits_to_see_whether_totals_end_the_table(size):
    data = written([(0, 1, 2)] * 9 + [(4, 3, 4), (0, 5, 6)]) + b"Total,17,28\n"
    assert (
        Stream(PIPE).read(data, size) == from_file(data) == [[0, 1, 2]] * 9 + [[4, 3, 4], [0, 5, 6]]
    )


def test_a_last_number_cut_short_is_not_scored_through_a_pipe():
    data = written([(0, 1, "2.50"), (0, 2, "3.25")] * 9) + b"plain,3,4."
    stream = Stream(PIPE)
    assert stream.read(data, 1000) == from_file(data) == [[0, 1, 2.5], [0, 2, 3.25]] * 9
    assert stream.log.n_rejected == 1


@pytest.mark.parametrize(("sender", "count"), [(SOCKET, 1), (PIPE, 50)])
def test_a_quote_left_open_costs_one_line_and_a_bounded_wait(sender, count):
    stream = Stream(sender)
    assert stream.send(b'note,a,b\nplain,1,2\n"plain,3,4\n') == [[0, 1, 2]]
    assert stream.send(b"plain,5,6\n" * count) == [[0, 5, 6]] * count
    assert stream.log.n_rejected == 1


def test_two_slipped_quotes_do_not_swallow_the_live_records_between_them():
    stream = Stream(SOCKET)
    rows = stream.send(b'note,a,b\nplain,1,2\n"plain,3,4\nplain,5,6\nplain",7,8\n')
    assert (rows, stream.log.n_rejected) == ([[0, 1, 2], [0, 5, 6], [len(NOTES), 7, 8]], 1)


def test_a_quote_spans_lines_of_a_message_but_not_messages():
    stream = Stream("udp://sender")
    messages = b"plain,1,2", b'"two\nlines",3,4', b'"two', b'lines",5,6'
    rows = [row for message in messages for row in stream.send(message, ArrivalKind.MESSAGE)]
    assert (rows, stream.log.n_rejected) == ([[0, 1, 2], [1, 3, 4], [len(NOTES), 5, 6]], 1)


def test_the_command_agrees_by_path_pipe_and_socket(start, model, tmp_path):
    data = b'Logger 7\n"the\nnote",a,b\n"two\nlines",0,0\n# pause\nplain,10,10\n"x,\ny",0.5,0\n'
    (tmp_path / "log.csv").write_bytes(data)
    status, by_path, _ = start("score", model, "log.csv").finish()
    assert (status, [line[0] for line in by_path.splitlines()[1:]]) == (0, ["0", "1", "0"])
    assert start("score", model, "-").finish(data)[:2] == (0, by_path)

    def serve():
        with server.accept()[0] as connection:
            connection.sendall(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        url = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        assert start("score", model, url, "--max-records", 3).finish()[:2] == (0, by_path)
