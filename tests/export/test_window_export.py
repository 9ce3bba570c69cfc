"""Exports that take raw samples."""

import io
import sys
from itertools import product

import needs
import numpy as np
import pandas as pd
import pytest
from exports import SANITIZERS, assert_same_csv, run
from signals import real_signal, recordings, reference_features, reference_spectra

import pyclass
from pyclass.cli import main
from pyclass.export import footprint
from pyclass.kernel.windows import window_features

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
from tools.firmware import boards, windows


def hard_samples():
    """Noise at full scale, silence, a square wave between the limits, and a clipped tone."""
    noise = np.random.default_rng(0).integers(-(2**15), 2**15, (600, 2))
    steps = np.arange(600)[:, None]
    square = np.where(steps // [1, 16] % 2, 2**15 - 1, -(2**15))
    tone = (50_000 * np.sin(steps * [0.1, 0.7])).round().clip(-(2**15), 2**15 - 1)
    return np.vstack([noise, np.full((600, 2), 7), square, tone])


def assert_features(found, model, samples):
    shape = model._stored.windowing.shape
    expected = [window_features(shape, samples.astype(float))]
    if np.isfinite(samples).all():
        reference = reference_spectra if shape.edges else reference_features
        precisions = np.sqrt(12 * np.array(shape.noise))
        expected.append(reference(samples, *shape[:2], shape.edges or shape.n_bands, precisions))
    found = np.frombuffer(found, "<f4").reshape(expected[0].shape)
    for features in expected:
        np.testing.assert_allclose(found, features, rtol=2e-3, atol=0.01)


def test_features_agree_with_numpy_and_the_host(export):
    samples, program = hard_samples(), None
    gappy = np.where(np.random.default_rng(0).random(samples.shape) < 0.2, np.nan, samples)
    sizes = [(128, 128), (64, 24), (37, 50)]
    cases = [*product(sizes, ["spectra", "octaves"]), ((520, 9), "spectra"), ((5, 1), "auto")]
    for (length, hop), features in cases:
        options = {"window": length, "hop": hop, "features": features}
        exported = export(pyclass.fit(samples[:600], **options, classes=1))
        source = needs.CHECKOUT / "tests/export/push.c"
        program = program or exported.build(source, flags=("-O0", *SANITIZERS))
        for given, *how in [(samples,), (samples, "int16"), (gappy,)]:
            file, data = exported.folder / "pyclass_model.bin", given.astype("<f4").tobytes()
            assert_features(run(program, file, *how, given=data), exported.model, given)
        assert int(run(program, file, "memory", "alone")) == footprint.window_memory(
            exported.model._stored
        )


@pytest.mark.parametrize("drift", [False, True], ids=["table", "drift"])
def test_the_example_prints_what_score_does(drift, export, tmp_path):
    table = pd.DataFrame(recordings(1500))
    fit = pyclass.fit_sequence if drift else pyclass.fit
    if drift:
        table["ax"] += np.arange(len(table)) % 1500
    model = fit(table, window=32, hop=20, by="take", classes=2, **{"order": 0} if drift else {})
    assert model._stored.drifts == drift
    exported = export(model, learn=not drift)
    given, scores = tmp_path / "samples.csv", tmp_path / "scores.csv"
    table.iloc[np.argsort(table.index % 1500, kind="stable")].to_csv(given, index=False)
    assert main(["score", str(exported.file), str(given), "-o", str(scores)]) == 0
    program = exported.build("example.c", "pyclass_model.c", "pyclass_check.c", flags=("-O0",))
    printed = run(program, given=given.read_bytes()).decode()
    assert_same_csv(printed, scores.read_text())
    assert b"pass" in run(program, "--check")
    if not drift:
        learnt = run(program, "--learn", 0, 1, tmp_path / "update", given=given.read_bytes())
        assert learnt.count(b"\n") == printed.count("\n")


@pytest.mark.parametrize("board", [boards.M4F, boards.M0], ids=lambda board: board.name)
@pytest.mark.parametrize("case", windows.CASES[1::2], ids=str)
def test_a_window_on_a_board(case, board, tmp_path):
    needs.program("arm-none-eabi-gcc")
    needs.program("qemu-system-arm")
    bench = windows.WindowBenchmark(case, tmp_path)
    done = bench.run(board, "-DSELF_CHECK")
    assert_features(done.reports["f"], bench.model, bench.samples)
    assert not done.unwanted
    each = done.instructions("push").sum() / bench.samples.size
    assert 20 < each <= windows.MOST_INSTRUCTIONS[case.features][board]
    assert done.ram <= footprint.ram_bytes(bench.model._stored, learning=False)


def test_spoken_digits_fit_a_small_chip(tmp_path):
    needs.program("arm-none-eabi-gcc")
    needs.program("qemu-system-arm")
    training, held_out = real_signal(needs.shared("data/signals"), "digits")
    samples = held_out[held_out.recording.isin(held_out.recording.unique()[::30])]
    recogniser = windows.Recogniser(training, 4096, tmp_path)
    done = recogniser.run(boards.M4F, samples)
    verdicts = recogniser.model.classify(samples)
    assert done.results["label"].tolist() == verdicts.label.tolist()
    np.testing.assert_allclose(done.results["probability"], verdicts.probability, atol=2e-3)
    assert done.code <= windows.MOST_WHOLE_FLASH
    assert done.ram <= windows.MOST_WHOLE_RAM


def test_without_alarms_a_build_names_the_same_labels(export, tmp_path):
    table, given = pd.DataFrame(recordings(1500)), tmp_path / "samples.csv"
    table[["ax", "ay"]] += np.random.default_rng(0).normal(0, 200, (len(table), 2)).round()
    exported = export(pyclass.fit(table, window=32, by="take", labels="motion"))
    table.to_csv(given, index=False)
    sources, flags = ("example.c", "pyclass_model.c", "pyclass_check.c"), ("-DPC_WITHOUT_ALARMS",)
    program = exported.build(*sources, flags=("-O0", *flags, *SANITIZERS))
    found = pd.read_csv(io.BytesIO(run(program, given=given.read_bytes())))
    verdicts, names = exported.model.classify(table), [c.name for c in exported.model.classes]
    assert found["class"].tolist() == [names[label] for label in verdicts.label]
    np.testing.assert_allclose(found.probability, verdicts.probability, atol=2e-3)
    assert found.rarity.isna().all()
    assert b"pass" in run(program, "--check")


@pytest.mark.parametrize(
    ("scale", "offset", "words"),
    [(1e6, 0, "rescale it"), (1e-16, 0, "rescale it"), (1, 1e12, "samples near")],
)
def test_a_channel_beyond_single_precision_is_named(scale, offset, words, tmp_path, capsys):
    samples = {"ax": hard_samples()[:600, 0] * scale + offset}
    pyclass.fit(samples, window=16, classes=1).save(tmp_path / "model")
    assert bool(main(["export", str(tmp_path / "model"), str(tmp_path / "c")])) == (not offset)
    assert words in capsys.readouterr().err


def test_a_budget_counts_the_window():
    with pytest.raises(pyclass.PyclassError, match="longer hop"):
        pyclass.fit(hard_samples()[:600], window=64, hop=2, classes=1, ram_budget=8000)
