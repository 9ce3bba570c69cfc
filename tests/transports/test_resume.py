"""A restart changes nothing, however the last run ended."""

import gzip
import os
import resource
import shutil
import signal
import subprocess
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from running import until

import pyclass
from pyclass.api.checkpoints import Checkpoint, save_checkpoint
from pyclass.cli import main
from pyclass.cli.live_output import LineFile
from pyclass.transports import following
from pyclass.transports.bookmarks import Bookmarks
from pyclass.transports.following import follow
from pyclass.transports.inbox import Inbox
from pyclass.transports.log import StreamLog


def readings(seed=0, count=400):
    """A steady column that starts to vary, a rare word, gaps, and one reading far out."""
    rng = np.random.default_rng(seed)
    a = rng.normal(size=count) + 10 * (np.arange(count) % 2)
    steady = np.where(np.arange(count) < 150, 20, rng.normal(20, 0.05, count))
    a[-10], steady[rng.integers(count)] = 60, np.nan
    site = rng.choice(["north", "south", "west"], count, p=[0.6, 0.39, 0.01])
    return {"a": a.round(3), "steady": steady.round(3), "site": site}


def rows(first, last):
    a = np.random.default_rng(0).normal(size=(last, 2))
    return "".join(f"{n},{a[n, 0]:.3f},{a[n, 1]:.3f}\n" for n in range(first, last))


HEADER = "id,a,b\n"


@pytest.fixture
def learn(tmp_path, monkeypatch, capfd):
    """Runs in this process, and gives the status and what was said."""
    monkeypatch.chdir(tmp_path)

    def run(*more, model="m", results="out"):
        words = "learn", "-o", model, "--results", results, "--resume", "--keep=id", *more
        return main(list(map(str, words))), capfd.readouterr().err

    return run


def answered(path="out"):
    return [int(line.split(",")[0]) for line in Path(path).read_text().splitlines()[1:]]


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 9), st.lists(st.integers(1, 399), max_size=3), st.integers(1, 101))
def test_a_learner_stopped_anywhere_goes_on_as_it_would_have(tmp_path_factory, seed, cuts, early):
    path, table = str(tmp_path_factory.mktemp("stops") / "m"), readings(seed)
    whole, resumed = pyclass.Learner(half_life=500), pyclass.Learner(half_life=500)
    edges, rarity = sorted({0, early, *cuts, 400}), []
    for first, last in pairwise(edges):
        part = {name: column[first:last] for name, column in table.items()}
        rarity += resumed.learn(part).rarity.tolist()
        save_checkpoint(path, resumed, resumed.model if last > 20 else None, {})
        resumed, changes = Checkpoint.load(path).resume({}, lambda event: None)
        assert not changes
    np.testing.assert_allclose(rarity, whole.learn(table).rarity, rtol=1e-6)
    assert pyclass.load(path).columns == whole.model.columns


def test_a_followed_file_goes_on_from_its_place_through_rotations(learn):
    Path("all").write_text(HEADER + rows(0, 400))
    learn("all", "--ignore=id", model="whole", results="expected")
    Path("log").write_text(HEADER + "x,y\n" + rows(0, 150) + rows(150, 151)[:5])
    assert learn("log", "--follow", "--ignore=id", "--max-records=30")[0] == 0
    learn("log", "--follow", "--max-records=120")
    with Path("log").open("a") as log:
        log.write(rows(150, 200)[5:])
    for age, (name, first) in enumerate([("log.2", 200), ("log.1", 300)]):
        os.utime("log", (age + 1, age + 1))
        Path("log").rename(name)
        Path("log").write_text(HEADER + rows(first, first + 100))
    assert "reading log.1 first" in learn("log", "--follow", "--max-records=220")[1]
    assert "rejected" not in learn("log", "--follow", "--max-records=30")[1]
    assert Path("out").read_text() == Path("expected").read_text()


@pytest.mark.parametrize("copies", [False, True])
def test_two_rotations_during_a_stall_lose_nothing(tmp_path, copies):
    log, inbox = tmp_path / "log", Inbox(StreamLog(print))
    log.write_text("0\n")

    def stall(arrival):
        del inbox.put
        inbox.put(arrival)
        with log.open("a") as file:
            file.write("1\n")
        for name, text in [("log.2", "2\n"), ("log.1", "3\n")]:
            (shutil.copy if copies else os.rename)(log, tmp_path / name)
            log.write_text(text)

    inbox.put, arrivals = stall, []
    inbox.start(partial(follow, str(log), Bookmarks()))
    until(lambda: arrivals.extend(inbox.take()) or any(b"3" in a.data for a in arrivals))
    inbox.close()
    assert b"".join(arrival.data for arrival in arrivals) == b"0\n1\n2\n3\n"


def logrotate(log, copies):
    """Do as logrotate does with `compress`, and with `copytruncate` or else `create`."""
    for n in (2, 1):
        if (archive := Path(f"{log}.{n}.gz")).exists():
            archive.rename(f"{log}.{n + 1}.gz")
    plain, archive = Path(f"{log}.1"), Path(f"{log}.1.gz")
    (shutil.copy if copies else os.rename)(log, plain)
    log.write_text("")
    archive.write_bytes(gzip.compress(plain.read_bytes()))
    shutil.copystat(plain, archive)
    plain.unlink()


@pytest.mark.parametrize("copies", [False, True])
@pytest.mark.parametrize("n_rotations", [1, 2])
@pytest.mark.parametrize("first", ["", "a\n"])
def test_compressed_rotations_are_read_once(tmp_path, monkeypatch, copies, n_rotations, first):
    monkeypatch.setattr(following, "_STALL_SECONDS", -1)
    log, said, arrivals = tmp_path / "log", [], []
    log.write_text("a\nold\n")
    logrotate(log, copies)
    os.utime(f"{log}.1.gz", (1, 1))
    log.write_text(first)
    os.utime(log, (2, 2))
    inbox = Inbox(StreamLog(said.append))

    def stall(_):
        del inbox.closed.wait
        for n in range(n_rotations):
            with log.open("a") as file:
                file.write(f"{n}\n")
            logrotate(log, copies)
        log.write_text("end\n")

    inbox.closed.wait = stall
    inbox.start(partial(follow, str(log), Bookmarks()))
    until(lambda: arrivals.extend(inbox.take()) or any(b"end" in a.data for a in arrivals))
    inbox.close()
    expected = first + "0\n1\n"[: 2 * n_rotations] + "end\n"
    assert b"".join(arrival.data for arrival in arrivals).decode() == expected
    assert not [note for note in said if "not read" in note or "lost" in note]


def test_a_file_that_is_not_the_one_is_read_from_its_start(learn):
    for first in (0, 50):
        Path("log").write_text(HEADER + rows(first, first + 50))
        said = learn("log", "--follow", "--ignore=id", "--max-records=50")[1]
    assert "is gone" in said
    assert answered() == list(range(100))


def test_a_pattern_is_followed_but_not_into_the_results(learn):
    Path("a1.csv").write_text(HEADER + rows(0, 20))
    Path("a2.csv").write_text(HEADER + rows(20, 40))
    assert "would read it" in learn("a*.csv", "--follow", results="answers.csv")[1]
    learn("a*.csv", "--follow", "--max-records=25")
    learn("a*.csv", "--follow", "--max-records=15")
    assert sorted(answered()) == list(range(40))


def test_flags_that_differ_are_adopted_or_noted(learn):
    Path("in").write_text(HEADER + rows(0, 150))
    learn("in", "--ignore=id", "--half-life=500", "--alarm-rate=0.01")
    assert "is not as it was" not in learn("in", "--ignore=id")[1]
    said = learn("in", "--ignore=a", "--half-life=50")[1]
    assert "--half-life is not as it was in m; the new one holds" in said
    assert "--ignore is not as it was in m; only a new learner" in said
    state = Checkpoint.load("m").state
    assert (state["online"]["memory"]["half_life"], state["arguments"]["alarm_rate"]) == (50, 0.01)


def test_a_mistyped_source_touches_nothing(learn):
    Path("in").write_text(HEADER + rows(0, 10))
    Path("out").write_text("precious")
    assert learn("in", "typo", "--events=events", "--rejects=bad")[0] == 1
    assert sorted(os.listdir()) == ["in", "out"]  # noqa: PTH208
    assert Path("out").read_text() == "precious"


def test_a_failed_first_write_saves_the_model(learn):
    Path("in").write_text(HEADER + rows(0, 150))
    assert learn("in", results="/dev/full")[0] == 1
    assert pyclass.load("m").n_records == 150


def test_a_lock_a_sweep_an_early_note_and_a_hang_up(start, learn):
    draft = Path(".m.0123abcd.tmp")
    draft.touch()
    heeded = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # even under nohup
    command = start("learn", "-", "-o", "m", "--results", os.devnull, preexec_fn=heeded)
    command.send(("id,a,b,empty\n" + rows(0, 120).replace("\n", ",\n")).encode())
    command.said("note: .*empty")
    Path("in").write_text(HEADER + rows(0, 10))
    assert "another learner" in learn("in")[1]
    command.send_signal(signal.SIGHUP)
    assert command.wait(20) == 0
    assert pyclass.load("m").n_records == 120
    assert sorted(os.listdir()) == ["in", "m"]  # noqa: PTH208


@pytest.mark.parametrize("stalls", [False, True])
def test_a_reader_that_goes_or_stalls_costs_no_model(start, stalls):
    Path("in").write_text(HEADER + rows(0, 12_000) * 20)  # more than is read at once
    reading, writing = os.pipe()
    flags = "--ignore=id", "--max-classes=1"
    command = start("learn", "in", "-o", "m", *flags, stdout=writing, stdin=subprocess.DEVNULL)
    os.close(writing)
    with open(reading, "rb", buffering=0) as pipe:  # noqa: PTH123
        pipe.read(1)
        if stalls:
            command.terminate()
            until(lambda: command.poll() is not None)
    assert command.wait(20) == 1
    assert pyclass.load("m").n_records > 100


def test_results_are_begun_again_with_a_header_and_hold_whole_rows(tmp_path):
    path = tmp_path / "out"
    path.write_bytes(b"h\n1\ntor")
    file = LineFile(str(path), b"h\n", append=True)
    file.write(b"2\n")
    assert path.rename(tmp_path / "old").read_bytes() == b"h\n1\n2\n"
    file.write(b"3\n")
    assert path.read_bytes() == b"h\n3\n"
    os.truncate(path, 0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (8, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            file.write(b'4\n"5\n6"\n')
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        file.close()
    assert path.read_bytes() == b"h\n4\n"
