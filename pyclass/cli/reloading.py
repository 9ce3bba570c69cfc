"""Taking up a model whose file is replaced while `score` runs."""

from __future__ import annotations

from argparse import Namespace
from pathlib import Path

import pyclass
from pyclass.api.base import stored_of
from pyclass.cli import flags
from pyclass.cli.console import say
from pyclass.errors import PyclassError, quoted
from pyclass.mixture.stored import StoredModel
from pyclass.pipeline.pipeline import Pipeline
from pyclass.pipeline.scoring import Score
from pyclass.pipeline.succession import carry_over, meaning_of, reading_of


class ModelFile:
    """The file of the model that `score` uses, which is watched for a replacement."""

    def __init__(self, arguments: Namespace) -> None:
        self._arguments, self._path, self._problem = arguments, arguments.model, ""
        self._version = self._look()  # It comes first, so that no later change is missed.
        self.first = self._load()

    def take_up(self, pipeline: Pipeline, score: Score) -> bool:
        """Switch to the model in the file if the file has changed, and tell whether it switched."""
        if (version := self._look()) == self._version:
            return False
        self._version, old = version, meaning_of(score.model)
        try:
            self._check(model := self._load())
            pipeline.prepare_for(model)
        except PyclassError as error:
            if self._problem != str(error):
                say(f"{error}; the earlier model goes on")
            self._problem = str(error)
            return False
        score.use(model)
        pipeline.use(pipeline.stages)
        carry_over(pipeline.table.states[score.name], old, meaning_of(model))
        self._problem = ""
        say(f"took up the new {self._path}: {model.tables.n_classes} classes")
        return True

    def _look(self) -> tuple[int, ...] | None:
        """Return the file's inode, size and time, or None if it is no regular file."""
        try:
            path = Path(self._path)
            status = path.stat()
            return (status.st_ino, status.st_size, status.st_mtime_ns) if path.is_file() else None
        except (OSError, ValueError):
            return None

    def _load(self) -> StoredModel:
        model = flags.with_dialect(stored_of(pyclass.load(self._path)), self._arguments)
        return model.clustered() if self._arguments.clusters else model

    def _check(self, model: StoredModel) -> None:
        """Refuse a new model that reads the sources otherwise than the first model did."""
        first, reading = reading_of(self.first), reading_of(model)
        given = {column.name for column in self.first.inputs.columns}
        problems = [
            f"its {name} is not as it was" for name in first if first[name] != reading[name]
        ]
        if type(model.inputs.dialect) is not type(self.first.inputs.dialect):
            problems.append("it is for another format")
        if not model.inputs.dialect.pivot:
            new = (column.name for column in model.inputs.columns if column.name not in given)
            problems += [f"it needs the further column {quoted(name)}" for name in new]
        if problems:
            raise PyclassError(f"{self._path}: {problems[0]}, so only a restart takes it up")
