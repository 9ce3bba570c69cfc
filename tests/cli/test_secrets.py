"""Raw records, banners and passwords stay out of what others may see."""

import os
import pickle
import stat
import struct
from pathlib import Path

import needs
import numpy as np
import pytest

import pyclass
from pyclass.files import replacing

ROWS = np.random.default_rng(0).normal([5000, 40], [900, 9], (200, 2)).round(3).tolist()
LINES = ["pay,age", *(f"{a},{b}" for a, b in ROWS)]
KEY = "INVENTED-77"
BANNER = f"boot: wifi=Shed psk={KEY}"


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


@pytest.fixture
def _open_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


@pytest.mark.usefixtures("_open_umask")
def test_a_checkpoint_is_private_and_says_what_it_holds(command):
    Path("t.csv").write_text("\n".join(LINES) + "\n")
    command("fit", "t.csv", "-o", "m")
    assert mode("m") == 0o644
    assert "raw records" not in command("report", "m")[1]
    assert command("learn", "t.csv", "--start", "m", "-o", "m")[0] == 0
    assert mode("m") == 0o600
    assert "raw records" in command("report", "m")[1]
    assert "raw records" in command("report", "m", "--json")[1]
    pyclass.load("m").save("shared")
    command("calibrate", "m", "t.csv", "-o", "calibrated")
    for name in ("m", "shared", "calibrated"):
        data = Path(name).read_bytes()
        held = sum(struct.pack("<d", pay) in data for pay, _ in ROWS)
        assert (held > len(ROWS) / 10) == (name == "m")


@pytest.mark.usefixtures("_open_umask")
def test_a_private_draft_is_private_from_its_first_byte(tmp_path):
    with replacing(tmp_path / "m", private=True):
        assert list(map(mode, tmp_path.iterdir())) == [0o600]


@pytest.mark.parametrize(
    "lines",
    [
        [BANNER, *LINES],
        [LINES[0], BANNER, *LINES[1:]],
        [*LINES[:99], f"# {BANNER}", *LINES[99:]],
        [BANNER, *LINES[:99], BANNER, *LINES],
        [*LINES, BANNER],
        [BANNER, *(f"pay={a} age={b}" for a, b in ROWS)],
    ],
)
def test_a_banner_is_not_repeated(command, lines):
    needs.module("jinja2"), needs.module("matplotlib")
    Path("t").write_text("\n".join(lines) + "\n")
    for words in ("fit t -o m --html page", "tape t -o tape", "score m t", "learn t -o l"):
        status, out, err = command(*words.split())
        assert status == 0
        assert "line" in err
        assert KEY not in out + err
    for data in (Path(name).read_bytes() for name in ("m", "page", "tape", "l")):
        assert KEY.encode() not in data
    assert KEY.encode() not in pickle.dumps(pyclass.fit("t"))


URLS = [f"mqtt://127.0.0.1/t?password={KEY}", f"mqtt://me:a, b: {KEY}@127.0.0.1/t"]


@pytest.mark.parametrize("url", URLS)
@pytest.mark.parametrize(
    "words",
    ["fit t -o", "fit t --rejects", "score m t -o", "score m t --events", "report", "report m"],
)
def test_a_command_echoes_no_password(command, words, url):
    status, out, err = command(*words.split(), url)
    assert status == 1
    assert "PYCLASS_MQTT_PASSWORD" in err
    assert KEY not in out + err


@pytest.mark.parametrize("url", URLS)
def test_python_echoes_no_password(url):
    for call in (pyclass.fit, pyclass.fit(ROWS).save, pyclass.load):
        with pytest.raises(pyclass.PyclassError) as error:
            call(url)
        assert KEY not in str(error.value)
