"""Fitting and scoring on Dask."""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from pyclass.api.training import Training, side_options
from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.feed.sources import is_dask, parts_of
from pyclass.formats.paths import expand_glob
from pyclass.kernel.buffers import Indices, Values
from pyclass.kernel.passes import Records
from pyclass.pipeline.partitions import PartSummary, encode_part, summarise_parts
from pyclass.records.options import ReadOptions
from pyclass.records.table import Table
from pyclass.schema import Schema
from pyclass.search.data import Data
from pyclass.search.distributed import DistributedData


def client_for(stack: ExitStack, source: Any, scheduler: Any = None) -> Any:
    """Return the Dask client that was asked for, the current one for a Dask source, or None."""
    if isinstance(scheduler, str):
        distributed = optional("distributed", "dask", "a scheduler")
        try:
            return stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise PyclassError(f"{scheduler}: cannot reach the scheduler: {error}") from error
    if scheduler is not None:
        if not hasattr(scheduler, "submit"):
            raise PyclassError("scheduler must be the address of a Dask scheduler, or a client")
        return scheduler
    try:
        return sys.modules["distributed"].default_client() if is_dask(source) else None
    except (KeyError, ValueError):
        return None


def _parts(client: Any, source: Any) -> list[Any]:
    """Return futures of a Dask source's partitions, or paths that every worker can read."""
    if is_dask(source):
        return list(client.compute(parts_of(source)))
    paths = source if isinstance(source, list | tuple) else [source]
    if not all(
        isinstance(path, str | os.PathLike) and path != "-" and "://" not in str(path)
        for path in paths
    ):
        raise PyclassError("with a scheduler, give a Dask frame or array, or the paths of files")
    return [os.path.abspath(match) for path in paths for match in expand_glob(path)]  # noqa: PTH100


def _records(part: Any, number: int, whole: PartSummary, labels: Any, weights: Any) -> Records:
    """Encode one part under the schema of the whole source. This runs on a worker."""
    values = encode_part(
        part, number, replace(whole.schema, columns=whole.schema.columns + whole.side)
    )
    table = Table(whole.schema, whole.side, len(values), lambda start, stop: values[start:stop])
    training = Training(table, labels, weights)
    if weights is not None:
        training.counted_rows(0, values)
    return training.read(slice(0, len(values)))


def _no_rows(start: int, stop: int) -> Values:
    raise PyclassError("on a cluster, start can be a count or a model, but not labels")


class DistributedTraining(Training):
    """Training records that stay on Dask's workers, which send back a sample and statistics."""

    def __init__(
        self,
        client: Any,
        parts: list[Any],
        whole: PartSummary,
        labels: Any = None,
        weights: Any = None,
    ) -> None:
        super().__init__(Table(*whole[:3], _no_rows, notes=whole.notes), labels, weights)
        futures = [
            client.submit(_records, part, n, whole, labels, weights, pure=False)
            for n, part in enumerate(parts)
        ]
        self._data = DistributedData(client, futures)
        self.table.n_rows = self._data.n_rows
        if not self._data.n_rows:
            raise PyclassError("the source has no records; give at least one")

    @classmethod
    def infer_types(
        cls, client: Any, source: Any, options: ReadOptions, labels: Any, weights: Any
    ) -> DistributedTraining:
        """Read a source on the workers, and infer its schema from all of its parts."""
        if options.max_records or not all(
            isinstance(side, str | None) for side in (labels, weights)
        ):
            raise PyclassError(
                "on a cluster, labels and weights must name columns, and max_records cannot be used"
            )
        parts, options = _parts(client, source), side_options(options, labels, weights)
        return cls(client, parts, summarise_parts(client, parts, options), labels, weights)

    @classmethod
    def under(cls, client: Any, source: Any, schema: Schema) -> DistributedTraining:
        """Read a source on the workers under a schema that is already known."""
        return cls(client, _parts(client, source), PartSummary(schema, (), 0, []))

    def read(self, rows: slice | Indices) -> Records:
        numbers = np.arange(*rows.indices(self.table.n_rows)) if isinstance(rows, slice) else rows
        return self._data.read(numbers)

    def data(self, threads: int, record_weight: float = 1.0) -> Data:
        return self._data


def score_lazily(source: Any, model: Any, method: Callable[..., Any], *arguments: Any) -> Any:
    """Apply a model's method to each partition, and return Dask arrays that are not computed."""
    dask, arrays = optional("dask", "dask", "scoring"), optional("dask.array", "dask", "scoring")
    parts, sent = parts_of(source), dask.delayed(model, traverse=False)
    sizes = source.chunks[0] if getattr(source, "chunks", None) else [math.nan] * len(parts)
    results = [dask.delayed(method)(sent, part, *arguments) for part in parts]

    def concatenate(pieces: list[Any], like: Any) -> Any:
        shapes = [(size, *like.shape[1:]) for size in sizes]
        chunks = [
            arrays.from_delayed(piece, shape, meta=like)
            for piece, shape in zip(pieces, shapes, strict=True)
        ]
        return arrays.concatenate(chunks, allow_unknown_chunksizes=True)

    empty = method(model, np.empty((0, len(model.columns))), *arguments)
    if isinstance(empty, np.ndarray):
        return concatenate(results, empty)
    return type(empty)(
        *(
            concatenate([getattr(r, name) for r in results], like)
            for name, like in vars(empty).items()
        )
    )
