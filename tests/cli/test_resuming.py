"""A resumed learner adds to its outputs, and learns each record of a file once."""

import gzip
import json
import wave
from pathlib import Path

import numpy as np
import pytest

import pyclass

ROWS = np.random.default_rng(0).normal([20, 5], size=(400, 2)).round(2).tolist()


def write(name, start, stop):
    rows = [{"id": n, "a": a, "b": b} for n, (a, b) in enumerate(ROWS)][start:stop]
    if ".json" in name:
        text = json.dumps(rows) if name.endswith(".json") else "\n".join(map(json.dumps, rows))
    else:
        text = "\n".join(["id,a,b", *("{id},{a},{b}".format(**row) for row in rows)])
    data = f"{text}\n".encode()
    Path(name).write_bytes(gzip.compress(data, mtime=0) if name.endswith(".gz") else data)


@pytest.fixture
def learn(command):
    """Resumes, and gives the ids of all the records that any run has answered."""

    def learn(*words):
        flags = "-o m --resume --keep id --ignore id --results r.csv"
        status, _, err = command("learn", *words, *flags.split())
        assert status == 0, err
        ids = [int(line.split(",")[0]) for line in Path("r.csv").read_text().splitlines()[1:]]
        assert pyclass.load("m").n_records == len(ids)
        return ids

    return learn


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl", "a.json", "a.csv.gz"])
def test_a_file_is_learnt_once_however_the_runs_divide_it(learn, name):
    write(name, 0, 400)
    assert learn(name, "--max-records", 150) == list(range(150))
    assert learn(name, "--max-records", 1) == list(range(151))
    assert learn(name) == learn(name) == list(range(400))


@pytest.mark.parametrize("name", ["a.csv", "a.jsonl"])
def test_a_file_that_grew_gives_its_new_rows(learn, name):
    write(name, 0, 200)
    learn(name)
    write(name, 0, 300)
    assert learn(name) == list(range(300))
    write(name, 0, 350)
    assert learn(name, "--follow", "--max-records", 50) == list(range(350))
    write(name, 0, 400)
    assert learn(name) == list(range(400))


def test_a_file_is_known_by_its_bytes_and_not_its_name(learn):
    write("a.csv", 0, 200)
    learn("a.csv")
    Path("a.csv").rename("old.csv")
    write("a.csv", 200, 400)
    assert learn("old.csv", "a.csv") == learn("*[ad].csv") == list(range(400))


def test_a_calibrated_checkpoint_keeps_its_place(learn, command):
    write("a.csv", 0, 200)
    learn("a.csv")
    assert command("calibrate", "m", "a.csv", "-o", "m")[0] == 0
    write("a.csv", 0, 400)
    assert learn("a.csv") == list(range(400))


def test_a_bad_line_is_reported_once(learn):
    write("a.csv", 0, 200)
    for count, line in enumerate(["200,x,1\n200,20,5\n", "201,y,1\n201,20,5\n"], 1):
        with Path("a.csv").open("a") as file:
            file.write(line)
        assert learn("a.csv", "--rejects", "bad") == list(range(200 + count))
        assert len(Path("bad").read_text().splitlines()) == count


def test_a_piped_learner_appends(learn, monkeypatch):
    write("a.csv", 0, 300)
    with Path("a.csv").open("a") as file:
        file.writelines(f"{n},{n},5\n" for n in range(300, 310))
    write("b.csv", 310, 400)
    events = []
    for name in ("a.csv", "b.csv"):
        with Path(name).open() as file:
            monkeypatch.setattr("sys.stdin", file)
            ids = learn("-", "--events", "e")
        events.append(Path("e").read_text())
    assert ids == list(range(400))
    assert '"raised"' in events[0]
    assert events[1].startswith(events[0])


def sound(name, rate):
    samples = np.random.default_rng(rate).normal(0, 300, 4000).astype("<i2")
    with wave.open(name, "wb") as file:
        file.setparams((1, 2, rate, 0, "NONE", ""))
        file.writeframes(samples.tobytes())


@pytest.mark.parametrize("window", [16, 100])
def test_a_file_that_a_stage_refuses_is_named_and_not_bookmarked(command, window):
    sound("a.wav", 8000)
    sound("b.wav", 16000)
    words = f"learn a.wav b.wav --window {window} -o m --resume".split()
    for _ in range(2):
        status, _, err = command(*words)
        assert status == 1
        assert "error: b.wav: it has 16000 samples a second" in err
        assert "b.wav: passing over" not in err
        assert pyclass.load("m").n_records == 4000 // window
