"""Given the same floats, a device answers as Python does."""

import subprocess

import needs
import numpy as np
import pytest
from exports import SANITIZERS, assert_agrees, encoded, every_kind, model_of_every_kind, two_groups
from synthetic import blobs, separate_centres

import pyclass
from pyclass.mixture.envelope import seal

REAL_DATA = {
    "penguins": ("penguins.csv", ["penguins.csv"], {"ignore": ["label"]}),
    "occupancy": (
        "occupancy_training.csv",
        ["occupancy_training.csv", "occupancy_test.csv", "occupancy_test2.csv"],
        {"ignore": ["date", "label"]},
    ),
    "wind": (
        "wind_buoy.csv",
        ["wind_buoy.csv"],
        {"ignore": ["time"], "types": {"wind_dir_deg": "degrees"}},
    ),
}
STRUCTURES = {
    "blocks": {},
    "tree": {"hierarchy": True},
    "full": {"covariance": "full"},
    "independent": {"covariance": "independent"},
    "informative": {"missing": "informative"},
}


@pytest.mark.parametrize("name", REAL_DATA)
def test_real_data(name, export):
    training, scored, options = REAL_DATA[name]
    model = pyclass.fit(needs.shared(f"data/{training}"), threads=1, **options)
    records = encoded(model, [needs.shared(f"data/{file}") for file in scored])
    assert_agrees(model, records, export(model).answers(records))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_kind_with_gaps_and_unseen_categories(structure, export):
    model = model_of_every_kind(**STRUCTURES[structure])
    records = np.vstack([encoded(model, every_kind(300, gaps, seed=1)) for gaps in (0, 0.2, 0.7)])
    records[::7, -1], records[::11, -2], records[-1] = -1, 2, np.nan
    assert_agrees(model, records, export(model).answers(records, flags=tuple(SANITIZERS)))


def test_the_structures_are_there():
    flat, tree = (model_of_every_kind(**STRUCTURES[name])._stored for name in ("blocks", "tree"))
    layout = flat.tables.layout
    assert (flat.tables.shapes[:, 1] > 1).any()
    assert (flat.tables.shapes[:, 1] < layout.n_normal).any()
    assert any(len(group) > 1 for group in layout.groups if group.start >= layout.n_numeric)
    assert tree.mixture.tree.root > tree.mixture.n_components


@pytest.mark.parametrize("covariance", ["independent", "full"])
@pytest.mark.parametrize("width", [1, 2, 3, 4, 7, 8, 13])
def test_each_width_of_block(width, covariance, export):
    values, truth = blobs(np.outer([0, 3, 6], np.ones(width)), 60)
    values = values @ (np.eye(width) + 0.3)
    model = pyclass.fit(values, classes=3, start=truth, covariance=covariance)
    assert_agrees(model, values, export(model).answers(values))


@pytest.mark.parametrize(("offset", "scale"), [(0, 1), (1000, 1), (0, 1000), (0, 0.001)])
def test_boundaries_extremes_and_gaps_in_any_unit(offset, scale, export, capfd):
    training = two_groups(400)
    model = pyclass.fit(training * scale + offset)
    between = np.outer(np.linspace(5, 7, 2001), [0, 1, 1])
    extreme = training[:40].copy()
    extreme[:, 1] = np.repeat([30, -1e3, 1e6, 1e12, 1e30, -1e30, np.inf, -np.inf], 5)
    records = np.vstack([training, between, extreme]) * scale + offset
    records[::5, 2] = np.nan
    assert_agrees(model, records, export(model).answers(records))
    assert not capfd.readouterr().err


def test_extremes_of_every_kind_give_no_nan(export):
    model = model_of_every_kind()
    records = encoded(model, every_kind(660, 0.1))
    extremes = np.resize([np.inf, -np.inf, 3e38, -1, 0, 1e-44], len(records))
    records[np.arange(660), np.arange(660) % 11] = extremes
    answers = export(model).answers(records, flags=tuple(SANITIZERS))
    assert all(np.isfinite(answers[name]).all() for name in ("probability", "surprise", "rarity"))


def test_300_columns_and_300_categories(export):
    rng = np.random.default_rng(0)
    values, truth = blobs(separate_centres(rng, 2, 300, 10), 600)
    table = {f"x{j}": column for j, column in enumerate(values.T)}
    table["kind"] = np.array([f"k{i % 300}" for i in range(len(values))])
    model = pyclass.fit(table, classes=2, start=truth, threads=1)
    records, exported = encoded(model, table), export(model)
    assert_agrees(model, records, exported.answers(records))
    subprocess.run([exported.example(), "--check"], check=True)


@pytest.mark.parametrize("flags", [("-O2",), ("-DPC_DOUBLE",)])
def test_the_whole_file_opens_in_either_precision(flags, export):
    exported = export(model_of_every_kind())
    records = encoded(exported.model, every_kind(200, 0.1))
    assert_agrees(
        exported.model, records, exported.answers(records, file=exported.file, flags=flags)
    )


def test_what_does_not_open_says_why(export, tmp_path):
    exported = export(model_of_every_kind())
    good = (exported.folder / "pyclass_model.bin").read_bytes()

    def status(data, *learning, flags=("-O2",)):
        (tmp_path / "given").write_bytes(data)
        command = [exported.device(flags), tmp_path / "given", *learning]
        return -subprocess.run(command, input=b"", check=False).returncode

    damaged, unsupported, no_model, newer, checksum = -1, -2, -3, -4, -5
    assert status(good) == 0
    assert status(b"") == status(seal("model", {"tables": 1})) == damaged
    assert status(good[:-9]) == status(good[:99] + bytes([good[99] ^ 1]) + good[100:]) == checksum
    assert status(b"a,b\n" * 50) == no_model
    assert status(good.replace(b"version\x03", b"version\x04")) == newer
    assert status(good, flags=("-DPC_DOUBLE",)) == unsupported
    assert status(good, flags=("-DPC_WITHOUT_ANGLES",)) == unsupported
    assert status(good, "0", tmp_path / "update", "1", "1") == unsupported
