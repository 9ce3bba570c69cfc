import pytest

from pyclass.formats.text.decoding import Transcoder
from pyclass.schema import Dialect

ROWS = "1.5,20\n2.5,21\n" * 30


def transcoded(data, size):
    transcoder = Transcoder("log", Dialect(), lambda note: None)
    pieces = [transcoder.feed(data[at : at + size]) for at in range(0, len(data), size)]
    return (b"".join(pieces) + transcoder.feed(b"", last=True)).decode()


@pytest.mark.parametrize("size", [1, 3, 7, 1000])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("header", ["a,b\n", "Température,°C\n", ""])
def test_text_is_decoded_however_it_is_cut(header, encoding, size):
    assert transcoded((header + ROWS).encode(encoding), size) == header + ROWS


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_unmarked_utf_16_need_not_start_in_ascii(encoding):
    text = "温度,湿度\n" + ROWS
    assert transcoded(text.encode(encoding), 1000) == text


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_a_stray_zero_does_not_make_text_utf_16(encoding):
    assert transcoded(f"°C,b\n1\0,2\n{ROWS}".encode(encoding), 1000).endswith(ROWS)
