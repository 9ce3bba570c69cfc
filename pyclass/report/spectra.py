"""Each class's spectrum, from the octaves of a model with a window."""

from typing import NamedTuple

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture.stored import StoredModel


class Spectrum(NamedTuple):
    channel: str
    bands: tuple[str, ...]  # from the lowest up
    levels: Reals  # the typical RMS in each, with a row for each class


def spectra(model: StoredModel) -> list[Spectrum]:
    """One for each channel whose octaves the model uses."""
    if not model.windowing:
        return []
    tables, bands = model.tables, model.windowing.bands[::-1]
    layout, means = tables.layout, tables.shares_of_class @ tables.means
    places = {
        model.schema.columns[feature.column].name: j
        for j, feature in enumerate(layout.features[: layout.n_normal])
    }
    found = []
    for channel in model.windowing.source.columns:
        own = [places[name] for band in bands if (name := f"{channel.name} {band}") in places]
        if len(own) == len(bands):
            levels = np.column_stack([layout.decode(j, means[:, j]) for j in own])
            found.append(Spectrum(channel.name, bands, levels))
    return found
