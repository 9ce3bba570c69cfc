"""WAV files, raw samples, and the columns that a file's path gives."""

import io
import socket
import struct
import sys
import threading
import wave

import numpy as np
import pytest
import soundfile

import pyclass
from pyclass.cli import main
from pyclass.feed.sources import read_raw_batches
from pyclass.formats.framing import ArrivalKind
from pyclass.formats.request import Request
from pyclass.formats.samples import SampleCutter, SampleDecoder
from pyclass.schema import Dialect

PCM = np.random.default_rng(0).integers(-128, 128, (500, 2), np.int16) * 256


def values(source, notes=None, **settings):
    note = ([] if notes is None else notes).append
    batches = read_raw_batches(source, Dialect().with_settings(settings), note=note)
    return np.vstack([b.numbers(range(len(b.header.names)))[0] for b in batches])


def run(*words):
    assert not main([str(word) for word in words])


@pytest.fixture(scope="module")
def sounds(tmp_path_factory):
    root, rng = tmp_path_factory.mktemp("sounds"), np.random.default_rng(1)
    for name, step in ("hum", 0.1), ("whine", 2.0):
        (root / name).mkdir()
        for take in range(2):
            samples = 5000 * np.sin(step * np.arange(1300)) + rng.normal(0, 300, 1300)
            with wave.open(str(root / name / f"{take}.wav"), "wb") as file:
                file.setparams((1, 2, 8000, 0, "NONE", ""))
                file.writeframes(samples.astype("<i2").tobytes())
    run("fit", root / "*/*.wav", "--window", 64, "--labels", "folder", "-o", root / "model")
    return root


@pytest.mark.parametrize("depth", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
@pytest.mark.parametrize("form", ["WAV", "WAVEX"])
def test_every_depth_has_one_scale(tmp_path, depth, form):
    soundfile.write(path := tmp_path / "a.wav", PCM / 32768, 8000, depth, format=form)
    assert (values(path) == PCM).all()
    assert (values(io.BytesIO(path.read_bytes())) == PCM).all()


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
def test_a_file_cut_short_is_an_error(tmp_path, name):
    soundfile.write(path := tmp_path / name, PCM, 8000)
    assert (values(path) == PCM).all()
    path.write_bytes(path.read_bytes()[:-200])
    for source in path, io.BytesIO(path.read_bytes()):
        with pytest.raises(pyclass.PyclassError):
            values(source)


def test_the_extra_is_named(sounds, monkeypatch):
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(pyclass.PyclassError, match=r"pyclass\[soundfile\]"):
        values(sounds / "hum/0.wav")


def test_a_header_with_no_length_is_answered_as_samples_come(sounds):
    data = (sounds / "hum/0.wav").read_bytes()
    ours, theirs = socket.socketpair()
    ours.settimeout(5)
    with ours, theirs, ours.makefile("rb") as pipe:
        theirs.sendall(data[:40] + struct.pack("<I", 1 << 31) + data[44:245])
        batch = next(read_raw_batches(pipe, Dialect()))
    assert (batch.n_rows, batch.header.rate) == (100, 8000)


def test_part_of_a_sample_is_reported():
    notes, data = [], io.BytesIO(PCM.tobytes() + b"abc")
    assert (values(data, notes, format="s16le", channels=2) == PCM).all()
    assert "3 of its 4 bytes" in notes[0]


def test_samples_stay_in_step_through_any_packets_and_a_loss():
    dialect, data = Dialect().with_settings({"format": "s16le", "channels": 2}), PCM.tobytes()
    decoder, batches = SampleDecoder(SampleCutter.of("", dialect, Request(dialect)), None), []
    for at in range(0, len(data), 7):
        batches += decoder.lose(7) if at == 70 else decoder.add(ArrivalKind.MESSAGE, data[at:][:7])
    before, after = [*batches, *decoder.drain()]
    assert (before.matrix == PCM[:17]).all()
    assert (after.matrix == PCM[20:]).all()
    assert after.begins_file


def test_folders_label_files_and_tapes_alike(sounds, capsys):
    run("tape", sounds / "*/*.wav", "-o", sounds / "tape")
    model = pyclass.load(sounds / "model")
    taped = pyclass.fit(sounds / "tape", window=64, labels="folder")
    assert {c.name for c in model.classes} == {c.name for c in taped.classes} == {"hum", "whine"}
    assert [c.name for c in model.columns] == [c.name for c in taped.columns]
    assert model.n_records == taped.n_records == len(model.predict(sounds / "tape")) == 80
    assert pyclass.fit(sounds / "tape", window=64).n_records == 80
    capsys.readouterr()
    for source in "*/*.wav", "tape":
        run("score", sounds / "model", sounds / source, "--keep", "folder,file")
        assert capsys.readouterr().out.splitlines()[-1].startswith(f"whine,{sounds}/whine/1.wav,")
    with pytest.raises(pyclass.PyclassError, match="2 columns"):
        model.predict(PCM)


@pytest.mark.parametrize(("head", "row"), [("a,b\n", "{},{}\n"), ("", '{{"a":{},"b":{}}}\n')])
def test_text_files_have_the_columns_too(tmp_path, capsys, head, row):
    path = tmp_path / "day"
    path.write_text(head + "".join(row.format(*pair) for pair in PCM[:120]))
    assert pyclass.fit([path], labels="folder").classes[0].name == tmp_path.name
    run("learn", path, "--keep", "file", "-o", tmp_path / "model")
    assert capsys.readouterr().out.splitlines()[-1].startswith(f"{path},")
    assert [c.name for c in pyclass.load(tmp_path / "model").columns] == ["a", "b"]


def test_raw_samples_score_as_their_wav_does(sounds, tmp_path, capsys):
    wav, raw = sounds / "hum/0.wav", tmp_path / "raw"
    raw.write_bytes(wav.read_bytes()[44:])
    run("score", sounds / "model", wav)
    expected = capsys.readouterr().out
    with socket.create_server(("127.0.0.1", 0)) as server:

        def send():
            with server.accept()[0] as connection:
                connection.sendall(raw.read_bytes())

        threading.Thread(target=send, daemon=True).start()
        for source in raw, f"tcp://127.0.0.1:{server.getsockname()[1]}":
            run("score", sounds / "model", source, "--format", "s16le", "--max-records", 1300)
            assert capsys.readouterr().out == expected
    for command in "fit", "learn":
        run(command, raw, "--format", "s16le", "--window", 64, "-o", tmp_path / command)
        assert len(pyclass.load(tmp_path / command).predict(wav)) == 20
