"""Which classes have no valley of density between them."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from pyclass.kernel.buffers import Ints
from pyclass.kernel.passes import Records
from pyclass.mixture.mixture import Mixture


def find_clusters(mixture: Mixture, sample: Records | None, apart: Collection[int]) -> Ints:
    """A name for each component's cluster. Components of one class are in one cluster, and
    classes whose numbers are in `apart` are never joined. With no `sample`, parameters decide."""
    return np.array(mixture.tags, np.int32)
