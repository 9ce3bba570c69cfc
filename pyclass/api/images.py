"""`fit_image`, and the model that it makes."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyclass.api.arguments import MAX_IMAGE_CLASSES, choice, settings_of, whole
from pyclass.api.base import Model
from pyclass.api.numbering import keep_numbers
from pyclass.api.progress import Meter
from pyclass.api.searching import (
    adapt_settings,
    before_neighbours,
    independent_classes,
    to_stored_model,
)
from pyclass.api.training import Training
from pyclass.api.verdicts import Verdicts
from pyclass.errors import PyclassError
from pyclass.formats.images import is_image, read_image
from pyclass.images.counts import best_by_sampling
from pyclass.images.image import Image
from pyclass.images.sampling import Sampler, fit_by_sampling, require_room
from pyclass.kernel.buffers import Reals, Values
from pyclass.kernel.grid import Singles
from pyclass.kernel.passes import Records
from pyclass.mixture.calibration import cross_validate
from pyclass.mixture.coupling import Potts
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import SearchLog
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.records.options import ReadOptions
from pyclass.records.table import Table
from pyclass.schema import Schema
from pyclass.search.budget import Budget
from pyclass.search.coupled import choose_shorter, search_coupled
from pyclass.search.settings import Settings

_SEARCHED_PIXELS = 1 << 15
_THUMBNAIL = 256  # pixels on a side
NO_DATA = -1


def fit_image(
    pixels: Any,
    *,
    spatial: bool = True,
    no_data: float | None = None,
    types: Mapping[Any, str] | None = None,
    ignore: Sequence[str | int] = (),
    classes: int | None = None,
    max_classes: int | None = None,
    covariance: str = "auto",
    hierarchy: bool = False,
    precision: Mapping[Any, float] | float | None = None,
    start: int | Model | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool = False,
) -> Model:
    """Segment an image: find the classes of its pixels, where neighbours tend to share one.

    The arguments that are not listed here are those of `fit`, where band j is column j.

    Args:
        pixels: An array of height x width x bands, or the path of an image.
        spatial: If false, each pixel is classed without regard to its neighbours.
        no_data: A value that means missing, as NaN, a mask and transparency always do.
        max_classes: The most classes to find, 20 by default. A real scene repays almost any number.
        start: A number of classes, or a model, from which the search begins.

    Returns:
        An `ImageModel`.

    Raises:
        PyclassError: If the image cannot be read, has no data or is too large.
    """
    settings = settings_of(
        classes,
        max_classes,
        covariance,
        hierarchy,
        "bayes",
        "ignore",
        time_limit,
        seed,
        threads,
        MAX_IMAGE_CLASSES,
    )
    cube = read_image(pixels, no_data).pixels
    require_room(cube.shape[0] * cube.shape[1], settings.most)
    if np.isnan(cube).all():
        raise PyclassError("the image has no pixel with data")
    with ExitStack() as stack:
        meter, options = stack.enter_context(Meter(progress)), ReadOptions(types, ignore, precision)
        training = Training.open(stack, _with_data(cube), options, None, None, meter.reading)
        settings = adapt_settings(settings, training)
        brief, budget = before_neighbours(settings, meter)
        first = brief if spatial else settings
        mixture, log, sample = independent_classes(training, start, meter, first)
        if spatial and log.reason != "interrupted":
            image = _encode_image(cube, training.table.schema)
            mixture, log = _spatial(mixture, log, image, settings, budget)
        stored = replace(to_stored_model(training, mixture, log, sample), kind="image")
    stored = keep_numbers(stored, start)
    step = math.ceil(max(cube.shape[:2]) / _THUMBNAIL)
    thumbnail = ImageModel(stored).predict(cube[::step, ::step]).astype(np.int32)
    return ImageModel(replace(stored, thumbnail=thumbnail))


def _spatial(
    plain: Mixture, log: SearchLog, image: Image, settings: Settings, budget: Budget
) -> tuple[Mixture, SearchLog]:
    part = image.part(_SEARCHED_PIXELS, np.random.default_rng(settings.seed))

    def couple(mixture: Mixture) -> Potts:
        return Potts((0.8, 0.8), np.zeros(mixture.n_components))

    found, reason = search_coupled(
        plain, part, (Records(part.values), part.pairs), couple, settings, budget
    )
    hurried = reason in ("time limit", "interrupted")
    rivals = {**({} if hurried else budget.rivals), found.n_components: found}
    found = best_by_sampling(rivals.values(), part, image, settings.seed)
    return choose_shorter(plain, log, found, reason, budget, settings)


def _with_data(cube: Values) -> Values:
    rows = cube.reshape(-1, cube.shape[2])
    present = ~np.isnan(rows).all(axis=1)
    return rows if present.all() else rows[present]


def _encode_image(cube: Values, schema: Schema) -> Image:
    rows, shape = cube.reshape(-1, cube.shape[2]), (cube.shape[0], cube.shape[1])
    if len(schema.source_names) != cube.shape[2] != len(schema.columns):
        raise PyclassError(
            f"the image has {cube.shape[2]} bands, and the model {len(schema.source_names)}"
        )
    if len(schema.columns) == cube.shape[2] and not any(c.categories for c in schema.columns):
        return Image(rows, shape)
    return Image(np.concatenate([batch.values for batch in read_batches(rows, schema)]), shape)


class ImageModel(Model):
    """The model that `fit_image` returns. Results for an image have its height and width.

    Any other source is scored as a table of pixels that have no neighbours.
    """

    def predict(self, source: Any) -> NDArray[np.int64]:
        """Return each pixel's most probable class, or -1 where it has no data."""
        if not self._is_image(source):
            return super().predict(source)
        return self._map(self._image(source))[0]

    def predict_proba(self, source: Any) -> Reals:
        """Return probabilities as height x width x classes, with NaN where a pixel has no data."""
        if not self._is_image(source):
            return super().predict_proba(source)
        image = self._image(source)
        chances = self._chances(image).reshape(*image.shape, -1).astype(np.float64)
        chances[~image.present] = np.nan
        chances /= chances.sum(axis=2, keepdims=True)
        return chances

    def score_samples(self, source: Any) -> Reals:
        """Return each pixel's log density, which does not depend on its neighbours."""
        if not self._is_image(source):
            return super().score_samples(source)
        cube = read_image(source).pixels
        return super().score_samples(cube.reshape(-1, cube.shape[2])).reshape(cube.shape[:2])

    def classify(self, source: Any, alarm_rate: float = ALARM_RATE) -> Verdicts:
        """Judge each pixel. Only its label and probability depend on its neighbours."""
        if not self._is_image(source):
            return super().classify(source, alarm_rate)
        cube = read_image(source).pixels
        alone = super().classify(cube.reshape(-1, cube.shape[2]), alarm_rate)
        rest = (part.reshape(cube.shape[:2]) for part in list(vars(alone).values())[2:])
        return Verdicts(*self._map(self._image(cube)), *rest)

    def pattern(self, source: Any, kind: str = "likeliest", seed: int = 0) -> NDArray[np.int64]:
        """Return a map whose pixels' classes are chosen together, and not one by one.

        Args:
            source: An image, as for `fit_image`.
            kind: "typical" for a draw from the posterior, or "likeliest" for the best map found.
            seed: The seed of the sampler.

        Returns:
            Each pixel's class, or -1 where it has no data.
        """
        typical = choice("kind", kind, "typical", "likeliest") == "typical"
        image = self._image(source)
        sampler = self._sampler(image, whole("seed", seed, least=0))
        components = sampler.pattern if typical else sampler.likeliest()
        return self._class_numbers(self._stored.tables.owner_of(components), image)

    def refine(self, source: Any, passes: int = 1, threads: int | None = None) -> Model:
        """Fit the same classes to `source`. Each pass is a round of sampling and estimating."""
        if not self._stored.mixture.coupling:
            return super().refine(source, passes, threads)
        image = self._image(source)
        mixture = fit_by_sampling(self._stored.mixture, image, 0, whole("passes", passes))
        sample, rarity = self._calibration_records(image)
        refined = self._stored.with_mixture(mixture, image.n_rows).with_cluster_sample(sample)
        return ImageModel(refined.with_calibration(cross_validate(mixture, sample, rarity)))

    def impute(self, source: Any) -> Any:
        """Return the image as height x width x bands, with each gap at its expected value."""
        if not self._is_image(source):
            return super().impute(source)
        cube = read_image(source).pixels
        return super().impute(cube.reshape(-1, cube.shape[2])).reshape(cube.shape)

    def _is_image(self, source: Any) -> bool:
        if isinstance(source, np.ndarray) and source.ndim == 2:
            return len(self._stored.schema.source_names) == 1
        return is_image(source)

    def _image(self, source: Any) -> Image:
        return _encode_image(read_image(source).pixels, self._stored.schema)

    def _table(self, source: Any, labelled: bool = False) -> Table:
        return super()._table(
            _with_data(read_image(source).pixels) if self._is_image(source) else source
        )

    def _sampler(self, image: Image, seed: int = 0) -> Sampler:
        tables, potts = self._stored.tables, self._stored.mixture.coupling
        if not isinstance(potts, Potts):
            potts = Potts((0.0, 0.0), np.log(tables.abundances))
        return Sampler(image, tables, potts, seed)

    def _chances(self, image: Image) -> Singles:
        sampler = self._sampler(image)
        sweeps = 2 * sampler.sweeps if self._stored.mixture.coupling else 1
        return self._stored.tables.by_class(sampler.chances(sweeps)[0])

    def _map(self, image: Image) -> tuple[NDArray[np.int64], Reals]:
        """Return each pixel's most probable class, and its probability."""
        chances = self._chances(image).reshape(*image.shape, -1)
        best = np.minimum(chances.max(axis=2), 1).astype(np.float64)
        return self._class_numbers(chances.argmax(axis=2), image), np.where(
            image.present, best, np.nan
        )

    def _class_numbers(self, index: NDArray[Any], image: Image) -> NDArray[np.int64]:
        return np.where(image.present, self._stored.numbered(index), NO_DATA)


def class_map(model: ImageModel, pixels: Values) -> tuple[NDArray[np.int64], Reals]:
    """Return each pixel's most probable class and its probability, from one run of the sampler."""
    return model._map(model._image(pixels))
