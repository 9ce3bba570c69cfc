"""A device that finds new classes, commissions itself and survives a reset."""

import io
import subprocess

import needs
import numpy as np
import pandas as pd
import pytest
from exports import Export, drifting_log, encoded, every_kind, model_of_every_kind, model_with_drift
from signals import real_signal
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import pyclass
from pyclass.cli import main
from pyclass.mixture.file import device_bytes
from pyclass.mixture.spares import with_spare_classes, without_chain

ANSWER = np.dtype([(name, "<f4") for name in ("label", "rarity", "born", "merged")])
CENTRES = np.random.default_rng(4).normal(0, 7, (9, 4))


def draw(classes, count, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.choice(classes, count)
    return CENTRES[truth] + rng.normal(size=(count, 4)), truth


@pytest.fixture(scope="module")
def shipped():
    return pyclass.fit(draw([0, 1, 2], 3000)[0], classes=3)


@pytest.fixture(scope="module")
def exported(shipped, tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    return Export(shipped, folder, tmp_path_factory.getbasetemp(), learn=True, spares=2)


@pytest.fixture(scope="module")
def device(exported, request):
    sizes = getattr(request, "param", [])
    slots = f"-I{needs.CHECKOUT / 'pyclass/export/c'}"
    program = exported.build(slots, *sizes, needs.CHECKOUT / "tests/export/site.c")
    program = program.rename(program.with_name(f"site{len(sizes)}"))

    def answers(model, n_spares, records, normal=0, keeps=False, learnt=10**9, cut=False):
        file = program.with_name("model.bin")
        stored = with_spare_classes(without_chain(model._stored), n_spares)
        file.write_bytes(device_bytes(stored, learning=True))
        words = [program, file, str(normal), str(int(keeps)), str(learnt), *["cut"] * cut]
        given = np.asarray(records, "<f4").tobytes()
        done = subprocess.run(words, input=given, capture_output=True, check=True, timeout=120)
        return done.stderr.decode() if cut else np.frombuffer(done.stdout, ANSWER)

    return answers


@pytest.fixture(scope="module")
def example(exported):
    program = exported.example()

    def run(records, *words):
        given = pd.DataFrame(records).add_prefix("x").to_csv(index=False)
        done = subprocess.run(
            [program, *map(str, words)], input=given, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return pd.read_csv(io.StringIO(done.stdout)), done.stderr

    return run


def test_a_fourth_class_alarms_at_first_and_then_has_its_own_number(shipped, device):
    records, truth = draw([0, 1, 2, 3], 6000, seed=1)
    answers = device(shipped, 2, records)
    new = answers[truth == 3]
    assert answers["born"][answers["born"] >= 0].tolist() == [3]
    assert (new["rarity"][:5] < 0.001).all()
    assert (new["label"][200:] == 3).all()
    assert (new["rarity"][200:] < 0.001).mean() < 0.01


def test_a_million_records_with_scattered_outliers_give_no_birth(shipped, device):
    records = draw([0, 1, 2], 1_000_000, seed=2)[0]
    records[::200] = np.random.default_rng(0).uniform(-30, 30, (5000, 4))
    assert (device(shipped, 2, records)["born"] < 0).all()


def test_a_forced_merge_makes_room_and_no_number_is_used_twice(shipped, device):
    records = np.vstack([draw([k], 300, seed=k)[0] for k in (3, 4, 5)])
    answers = device(shipped, 1, records)
    assert answers["born"][answers["born"] >= 0].tolist() == [3, 4, 5]
    assert (answers["merged"] >= 0).sum() == 2
    assert (answers["label"][-200:] == 5).all()


def test_labels_are_never_merged(device):
    records, truth = draw([0, 1], 400)
    model = pyclass.fit(records, labels=truth)
    answers = device(model, 1, np.vstack([draw([k], 200)[0] for k in (3, 4, 0)]))
    assert (answers["merged"] < 0).all()
    assert model.classes[int(answers["label"][-1])].name == "0"


@pytest.mark.parametrize(("n_spares", "keeps"), [(2, False), (6, False), (6, True)])
def test_commissioning_finds_the_classes_and_the_threshold(shipped, device, n_spares, keeps):
    records, truth = draw([4, 5, 6, 7, 8], 22_000, seed=3)
    later = device(shipped, n_spares, records, 2000, keeps)[2000:]
    assert adjusted_rand_score(truth[2000:], later["label"]) >= 0.9
    assert 0.005 <= (later["rarity"] < 0.01).mean() <= 0.02


def test_the_shipped_classes_are_normal_afterwards_only_if_they_were_kept(shipped, device):
    records = np.vstack([draw([5], 1000)[0], draw([0], 100)[0]])
    kept, dropped = (
        device(shipped, 2, records, 1000, keeps, 1000)[1000:] for keeps in (True, False)
    )
    assert (kept["rarity"] < 0.001).mean() < 0.1
    assert (dropped["rarity"] < 0.001).all()


def test_commissioning_with_every_kind_and_gaps(device):
    model = model_of_every_kind(hierarchy=True)
    later = device(model, 2, encoded(model, every_kind(5000, 0.03, seed=5)), 2000)[2000:]
    assert 0.002 <= (later["rarity"] < 0.01).mean() <= 0.03


def test_commissioning_refits_the_forecasts(device):
    model = model_with_drift(1)
    records = encoded(model, drifting_log(4000, seed=1))
    records[:, :3] = 3 * records[:, :3] + 50
    records[3500, 0] += 40
    assert (device(model, 3, records, learnt=0)["rarity"] < 0.01).mean() > 0.5
    later = device(model, 3, records, 2000)[2000:]
    assert (later["rarity"][:1500] < 0.01).mean() < 0.04
    assert later["rarity"][1500] < 0.001


def windows_of(model, samples):
    with model._table(samples) as table:
        return table.read(0, table.n_rows)[:, : len(model.columns)].astype(np.float32)


def test_commissioned_on_one_exercise_it_tells_the_others_as_the_host_does(device):
    training, held_out = real_signal(needs.shared("data/signals"), "watch")
    options = {"window": 128, "by": "recording", "ignore": ["label"], "threads": 1}
    normal = training[training.label == "FEL"]
    model = pyclass.fit(training, labels="label", max_components=1, **options | {"ignore": []})
    host = pyclass.fit(normal, **options)
    first, later = (windows_of(model, part) for part in (normal, held_out))
    answers = device(model, 2, np.vstack([first, later]), len(first), learnt=len(first))
    verdicts = host.classify(held_out)
    others = held_out.label.to_numpy()[verdicts.row] != "FEL"
    found = roc_auc_score(others, -answers["rarity"][len(first) :])
    assert found > roc_auc_score(others, -verdicts.rarity) - 0.05


@pytest.mark.parametrize("device", [[], ["-DSLOT_PAGE=256", "-DSLOT_SECTOR=4096"]], indirect=True)
def test_a_power_cut_at_any_byte_leaves_the_old_state_or_the_new(shipped, device):
    states = device(shipped, 2, draw([0, 3], 400)[0], learnt=400, cut=True).splitlines()
    assert len(states) > 2000
    assert [state.split()[0] for state in dict.fromkeys(states)] == ["200", "400"]
    assert states[-5] == states[0]


def test_the_example_goes_on_after_a_reset_as_if_there_had_been_none(example, tmp_path):
    records, learn = draw([4, 5], 900)[0], ["--learn", 500, 1, tmp_path / "update"]
    whole, said = example(records, *learn, "--commission", 600)
    assert "record 600: commissioned" in said
    flash = ["--flash", tmp_path / "flash"]
    parts = (
        example(records[:400], *learn, *flash, "--commission", 600),
        example(records[400:], *learn, *flash),
    )
    pd.testing.assert_frame_equal(pd.concat([rows for rows, _ in parts], ignore_index=True), whole)


def test_merge_unites_the_classes_that_devices_found(exported, example, tmp_path):
    for number, classes in enumerate([[0, 3], [1, 3, 4]]):
        rows, said = example(
            draw(classes, 900, number)[0], "--learn", 0, number, tmp_path / str(number)
        )
        assert "class 3 was born" in said
        assert rows["class"][300:].nunique() == len(classes)
    paths = [str(tmp_path / name) for name in ("0", "1", "next")]
    assert main(["merge", str(exported.file), *paths[:2], "-o", paths[2]]) == 0
    model, (records, truth) = pyclass.load(paths[2]), draw([0, 1, 2, 3, 4], 500)
    assert [c.number for c in model.classes] == [0, 1, 2, 3, 4]
    assert adjusted_rand_score(truth, model.predict(records)) == 1
    assert (model.predict(records) == exported.model.predict(records))[truth < 3].all()


def test_skipped_records_fade_nothing(shipped, export):
    plain = export(shipped, learn=True)
    update, merged = plain.folder / "update", plain.folder / "merged"
    plain.answers(draw([0], 5000)[0] + 100, 200, update, 1, 1)
    assert main(["merge", str(plain.file), str(update), "-o", str(merged)]) == 0
    assert pyclass.load(merged).message_length == pytest.approx(shipped.message_length, rel=0.01)
