"""The search finds the classes that are there, and no others."""

import needs
import numpy as np
import pytest
from synthetic import agreement, blobs, mixed_table, separate_centres

import pyclass


def test_noise_is_one_class():
    counts = []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        rows, width = (40, 150, 500, 3000)[seed % 4], (1, 2, 4, 7, 12)[seed % 5]
        table = {f"r{j}": rng.normal(size=rows) for j in range(width)}
        table |= {f"c{j}": rng.choice([*"abc"], rows) for j in range(seed % 3 * 2)}
        counts.append(pyclass.fit(table, seed=seed).n_classes)
    assert counts.count(1) >= 19


def test_separate_mixtures_with_gaps_give_the_true_count():
    counts = [2, *range(2, 21)]
    found = [pyclass.fit(mixed_table(k, seed)[0], seed=seed) for seed, k in enumerate(counts)]
    assert sum(model.n_classes == k for model, k in zip(found, counts, strict=True)) >= 19


@pytest.mark.parametrize("criterion", ["bayes", "snob"])
def test_the_four_soybean_diseases(criterion):
    path = needs.shared("data/soybean_small.csv")
    diseases = [line.rpartition(",")[2] for line in path.read_text().splitlines()[1:]]
    model = pyclass.fit(path, ignore=["label"], criterion=criterion)
    assert agreement(model.predict(path), diseases) == 1


@pytest.mark.parametrize("distance", [6, 40])
def test_one_record_in_a_thousand_of_a_million_is_a_class(distance):
    centres = [[0, 0, 0, 0], [8, 0, 0, 0], [0, 8, 0, 0], [0, 0, distance * 0.6, distance * 0.8]]
    records, truth = blobs(centres, [500_000, 300_000, 199_000, 1000])
    model = pyclass.fit(records)
    assert model.n_classes == 4
    assert (model.predict(records[truth == 3]) == 3).mean() > 0.9


def test_threads_change_no_byte(tmp_path):
    records, _ = blobs(separate_centres(np.random.default_rng(0), 4, 3, 4), 40_000)
    for threads in (1, 3):
        pyclass.fit(records, threads=threads).save(tmp_path / str(threads))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


@pytest.mark.parametrize("options", [{}, {"hierarchy": True}, {"covariance": "full"}])
@pytest.mark.parametrize("name", ["cardio", "letter"])
def test_threads_change_no_byte_for_a_small_real_table(name, options, tmp_path):
    records = np.load(needs.shared(f"data/outliers/{name}.npz"))["train"].copy()
    records[::50, 3] = np.nan
    for threads in (1, 2):
        pyclass.fit(records, threads=threads, **options).save(tmp_path / str(threads))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "2").read_bytes()


@pytest.mark.parametrize("count", [1, 2, 5, 9])
def test_a_fixed_count(count):
    records, _ = blobs([[0, 0], [9, 0], [0, 9]], 100)
    assert pyclass.fit(records, classes=count).n_classes == count


def test_every_kind_of_start_ends_at_the_same_classes():
    table, truth = mixed_table(4, seed=3)
    other = {name: column[:200] for name, column in table.items() if name != "r0"}
    for start in (1, 15, truth % 2, [f"part {row % 7}" for row in range(400)], pyclass.fit(other)):
        model = pyclass.fit(table, start=start)
        assert model.n_classes == 4
        assert agreement(model.predict(table), truth) > 0.95


def test_an_interrupt_keeps_the_best_model_so_far(monkeypatch):
    def interrupt(meter, step):
        if step.classes > 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("pyclass.api.progress.Meter.searching", interrupt)
    model = pyclass.fit(blobs(np.arange(12)[:, None] * 10, 1000)[0])
    assert 2 < model.n_classes < 12
    assert model.n_records == 12_000
    assert "interrupted" in model.report()
