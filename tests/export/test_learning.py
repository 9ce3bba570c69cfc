"""Learning on a device, and merging what it sends."""

import numpy as np
import pytest
from exports import SANITIZERS, encoded, every_kind, model_of_every_kind, run, two_groups
from kernel_cases import as_sums
from synthetic import blobs

import pyclass
from pyclass.cli import main
from pyclass.kernel.passes import EStep, Records, gather, score
from pyclass.mixture.update import read_update


def means(model):
    """Of the normal columns in their own units, by class number."""
    tables = model._stored.tables
    columns = [tables.layout.decode(j, column) for j, column in enumerate(tables.means.T)]
    return np.transpose(columns)


def learnt(exported, records, half_life=0, device=1, turn=1, repeats=1, **options):
    """The device's answers, and its update."""
    update = exported.folder / f"{device}-{turn}-{len(records)}.update"
    return exported.answers(records, half_life, update, device, turn, repeats, **options), update


def merged(exported, *updates):
    target = exported.folder / "merged"
    assert main(["merge", str(exported.file), *map(str, updates), "-o", str(target)]) == 0
    return pyclass.load(target)


@pytest.fixture
def two(export):
    return export(pyclass.fit(two_groups(400)), learn=True)


@pytest.mark.parametrize("options", [{}, {"covariance": "full"}, {"missing": "informative"}])
def test_one_record_has_the_statistics_that_the_host_gathers(options, export):
    exported = export(model_of_every_kind(**options), learn=True)
    tables = exported.model._stored.tables
    for gaps in (0, 0.2, 0.5, 0.8, 1):
        for record in encoded(exported.model, every_kind(3, gaps, seed=2))[:, None]:
            _, update = learnt(exported, record, file=exported.file, flags=("-DPC_DOUBLE",))
            (shares,) = score(tables, record.astype(float), "probabilities")
            given = np.append(np.where(shares > 1e-3, shares, 0), [[0]], axis=1)
            expected = gather(EStep(tables, exact=True), Records(record), given).stats
            found = read_update(update).stats.reshape(expected.shape)
            sums = (as_sums(tables.layout, stats) for stats in (found, expected))
            np.testing.assert_allclose(*sums, atol=1e-8, equal_nan=False)


@pytest.mark.parametrize("options", [{}, {"hierarchy": True}, {"missing": "informative"}])
def test_a_device_that_learns_keeps_up_with_the_merged_model(options, export):
    exported = export(model_of_every_kind(**options), learn=True)
    records = encoded(exported.model, every_kind(1500, 0.03, seed=3))
    records[:, 4] += 0.7
    answers, update = learnt(exported, records, flags=tuple(SANITIZERS))
    model = merged(exported, update)
    (surprise,) = score(model._stored.tables, records[-100:].astype(float), "surprise")
    assert model.n_classes == exported.model.n_classes
    assert np.abs(answers["surprise"][-100:] - surprise).mean() < 0.1


def test_a_drifting_mean_is_tracked_as_on_the_host(two):
    records = np.vstack([two_groups(100, step / 20, step) for step in range(100)])
    learner = pyclass.Learner(start=two.model, half_life=300, max_classes=2, drift="none")
    on_host = learner.learn(records).surprise
    answers, update = learnt(two, records, half_life=300)
    np.testing.assert_allclose(means(merged(two, update)), means(learner.model), atol=0.03)
    assert abs(answers["surprise"].mean() - on_host.mean()) < 0.03
    assert answers["surprise"][-500:].mean() < two.answers(records)["surprise"][-500:].mean() - 5


def test_counts_do_not_stall_past_2_to_the_24(export):
    values = np.random.default_rng(0).normal(size=(1 << 16) + 1)
    exported = export(pyclass.fit(values[:200] * 0.8), learn=True)
    _, update = learnt(exported, values + 1, repeats=280)
    model = merged(exported, update)
    assert model.n_records == 200 + 280 * len(values) > 1 << 24
    assert model._stored.mixture.weights[0] == pytest.approx(model.n_records, rel=1e-4)
    sample = model.sample(100_000)
    assert (sample.mean(), sample.std()) == pytest.approx((1, 1), abs=0.02)


def test_a_silent_class_keeps_its_place_and_is_retired_by_merge(two, capfd):
    values = two_groups(40_000)
    busy, silent = values[values[:, 1] < 6], values[values[:, 1] > 6]
    answers, _ = learnt(two, np.vstack([busy, silent[:50]]), half_life=100)
    assert (answers["label"][-50:] == two.model.predict(silent[:50])).all()
    assert (answers["rarity"][-10:] > 1e-6).all()
    model = merged(two, learnt(two, busy, half_life=100)[1])
    assert [kept.number for kept in model.classes] == [two.model.predict(busy[:1])[0]]
    assert "retired" in capfd.readouterr().err


def test_outliers_are_not_learnt(two, capfd):
    records = two_groups(200, seed=1)
    records[:4, 0] = 1e9, np.inf, -1e30, 50
    model = merged(two, learnt(two, records)[1])
    assert model.n_records == 596
    np.testing.assert_allclose(means(model), means(two.model), atol=0.2)
    assert "skipped 4 records" in capfd.readouterr().err


def test_a_class_that_is_a_constant_learns_no_outlier(export):
    exported = export(pyclass.fit(np.full((50, 1), 7.0), precision={0: 0.1}), learn=True)
    update = read_update(learnt(exported, [[7.0], [7.0], [900.0]])[1])
    assert (update.records, update.skipped) == (2, 1)


def test_a_fleet_adds_up_to_the_hosts_statistics_with_nothing_counted_twice(two, capfd):
    parts = [two_groups(300, 0.3, seed).astype(np.float32) for seed in (1, 2, 3)]
    senders = (1, 1), (2, 1), (1, 2)
    updates = [
        learnt(two, part, 0, *sender)[1] for part, sender in zip(parts, senders, strict=True)
    ]
    earlier = learnt(two, parts[0][:100])[1]
    model = merged(two, *updates, earlier, updates[1])
    assert capfd.readouterr().err.count("is left out") == 2
    assert model.n_records == 1300
    mixture = two.model._stored.mixture
    every = Records(np.vstack([two_groups(400), *parts]))
    expected = gather(EStep(two.model._stored.tables, exact=True), every).stats
    sums = (as_sums(mixture.layout, stats) for stats in (model._stored.mixture.stats, expected))
    np.testing.assert_allclose(*sums, rtol=1e-4, atol=0.01)


def test_classes_that_have_grown_together_are_merged(export, capfd):
    exported = export(pyclass.fit(blobs([[0, 0], [3, 0]], 100)[0], classes=2), learn=True)
    _, update = learnt(exported, blobs([[1.5, 0]], 6000)[0], half_life=500)
    assert merged(exported, update).n_classes == 1
    assert "merged into" in capfd.readouterr().err


def test_updates_that_do_not_belong_are_refused(two, export, capfd):
    update = learnt(two, two_groups(100, seed=1))[1].rename(two.folder / "first")
    twin = learnt(two, two_groups(100, seed=2))[1]
    pyclass.fit(two_groups(400, seed=5)).save(two.folder / "other")
    (two.folder / "cut").write_bytes(update.read_bytes()[:-5])
    refusals = {
        "is of another model": [two.folder / "other", update],
        "give each device its own number": [two.file, update, twin],
        "cut short": [two.file, two.folder / "cut"],
        "not a pyclass update": [two.file, two.file],
    }
    for message, files in refusals.items():
        assert main(["merge", *map(str, files), "-o", str(two.folder / "refused")]) == 1
        assert message in capfd.readouterr().err
    assert not (two.folder / "refused").exists()


def test_the_example_learns(two):
    text = "x0,x1,x2\n" + "".join(f"{a},{b},{c}\n" for a, b, c in two_groups(50))
    run(two.example(), "--learn", 0, 7, two.folder / "update", given=text.encode())
    assert merged(two, two.folder / "update").n_records == 450
