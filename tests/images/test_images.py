from dataclasses import replace

import needs
import numpy as np
import pytest
from synthetic import potts_image, wrong

import pyclass
from pyclass.formats.images import read_image
from pyclass.report.summary import summarise


def prior_of(model):
    return summarise(model._stored)["image"]


def wallace(coupling, deviation):
    for seed in range(10):
        pixels, truth = potts_image(seed, coupling, deviation)
        yield pyclass.fit_image(pixels), pixels, truth


def test_wallaces_first_experiment():
    errors = []
    for model, pixels, truth in wallace(1.0, 0.4):
        assert model.n_classes == 4
        assert prior_of(model)["g_across"] == pytest.approx(1.0, abs=0.15)
        errors.append(wrong(model.predict(pixels), truth))
    assert np.mean(errors) <= 76


def test_wallaces_second_experiment():
    errors = [
        wrong(m.predict(pixels), truth)
        for m, pixels, truth in wallace(1.1, 0.7)
        if m.n_classes == 4
    ]
    assert len(errors) > 5
    assert np.mean(errors) <= 214


def test_pixels_with_no_correlation():
    model = pyclass.fit_image(potts_image(0, 0.0, 0.4, sweeps=1)[0])
    assert prior_of(model)["g_across"] < 0.1
    assert "does not pay" in model.report()


def test_stripes_get_two_couplings():
    prior = prior_of(pyclass.fit_image(potts_image(0, (1.6, 0.2), 0.3, classes=3, sweeps=200)[0]))
    assert (prior["g_across"], prior["g_down"]) == pytest.approx((1.6, 0.2), abs=0.25)


@pytest.fixture(scope="module")
def fitted():
    pixels, truth = potts_image(0, 1.0, 0.4)
    pixels[:6, :9] = -9999
    pixels[20, 20, 1] = np.nan
    return (
        pyclass.fit_image(pixels, no_data=-9999),
        np.where(pixels == -9999, np.nan, pixels),
        truth,
    )


def test_no_data_has_no_class(fitted):
    model, pixels, truth = fitted
    labels, verdicts = model.predict(pixels), model.classify(pixels)
    assert (model.n_classes, model.n_records) == (4, 1024 - 54)
    assert (labels == -1).sum() == (labels[:6, :9] == -1).sum() == 54
    assert wrong(labels[6:], truth[6:]) < 80
    np.testing.assert_array_equal(verdicts.label, labels)
    np.testing.assert_allclose(verdicts.probability, model.predict_proba(pixels).max(axis=2), 1e-4)
    assert model.score_samples(pixels).shape == verdicts.cause.shape == (32, 32)


def test_the_likeliest_pattern_is_smoother_than_a_typical_one(fitted):
    model, pixels, truth = fitted
    typical, likeliest = (model.pattern(pixels, kind)[6:] for kind in ("typical", "likeliest"))
    assert wrong(likeliest, truth[6:]) < wrong(typical, truth[6:]) < 130
    assert np.count_nonzero(np.diff(likeliest)) < np.count_nonzero(np.diff(typical))


def test_a_saved_model_segments_a_new_image(fitted, tmp_path):
    fitted[0].save(tmp_path / "m")
    model, (pixels, truth) = pyclass.load(tmp_path / "m"), potts_image(5, 1.0, 0.4, 40, sweeps=200)
    assert wrong(model.predict(pixels), truth) < 0.09 * truth.size
    assert model.message_length == fitted[0].message_length
    assert model.refine(pixels).n_records == 1600
    with pytest.raises(pyclass.PyclassError, match="3 bands"):
        model.predict(pixels[..., :3])


def test_a_large_image_is_searched_in_part(monkeypatch):
    monkeypatch.setattr("pyclass.api.images._SEARCHED_PIXELS", 4096)
    truth = np.indices((100, 150)).sum(axis=0) // 20 % 2
    pixels = truth + np.random.default_rng(0).normal(0, 0.5, truth.shape)
    model = pyclass.fit_image(pixels)
    assert (model.n_classes, model.n_records) == (2, truth.size)
    assert wrong(model.predict(pixels), truth) < 0.02 * truth.size


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 40, 2), (5, 5)])
def test_tiny_and_flat_images(shape):
    assert (pyclass.fit_image(np.ones(shape)).predict(np.ones(shape)) == 0).all()


@pytest.mark.parametrize(
    "bad", [np.ones(5), np.ones((0, 3, 3)), np.full((3, 3), np.nan), np.full((2, 2), "a")]
)
def test_what_is_no_image_is_refused(bad):
    with pytest.raises(pyclass.PyclassError):
        pyclass.fit_image(bad)


def test_every_file_format_reads_alike(tmp_path):
    picture, tiff = needs.module("PIL.Image"), needs.module("tifffile")
    pixels = np.random.default_rng(0).integers(1, 256, (9, 7, 3), np.uint8)
    np.save(tmp_path / "a.npy", pixels)
    picture.fromarray(pixels).save(tmp_path / "a.png")
    tiff.imwrite(tmp_path / "a.tif", pixels)
    tiff.imwrite(
        tmp_path / "b.tif",
        np.moveaxis(pixels, 2, 0),
        photometric="minisblack",
        planarconfig="separate",
    )
    for band in np.moveaxis(pixels, 2, 0):
        tiff.imwrite(tmp_path / "c.tif", band, append=True)
    for path in tmp_path.iterdir():
        np.testing.assert_array_equal(read_image(path).pixels, pixels)
        path.write_bytes(path.read_bytes()[:60])
        with pytest.raises(pyclass.PyclassError, match=path.name):
            read_image(path)
    picture.fromarray(pixels).save(tmp_path / "a.jpg")
    assert read_image(tmp_path / "a.jpg").pixels.shape == pixels.shape
    picture.fromarray(np.dstack([pixels, 255 - 255 * np.eye(9, 7, dtype=np.uint8)])).save(
        tmp_path / "a.png"
    )
    assert (np.isnan(read_image(tmp_path / "a.png").pixels).all(axis=2) == np.eye(9, 7)).all()


def test_the_sampled_length_overrules_the_searchs_count(monkeypatch):
    """The search is made to think that a third class saves just enough to lead."""
    search, led = pyclass.api.images.search_coupled, []

    def misled(*arguments):
        (best, reason), rivals = search(*arguments), arguments[-1].rivals
        cost = rivals[3].coupling.cost + best.length - rivals[3].length - 1
        led.append(best.n_components)
        return replace(rivals[3], coupling=replace(rivals[3].coupling, cost=cost)), reason

    monkeypatch.setattr("pyclass.api.images.search_coupled", misled)
    model = pyclass.fit_image(potts_image(0, 0.7, 0.4, classes=2, sweeps=50)[0])
    assert led == [model.n_classes] == [2]
