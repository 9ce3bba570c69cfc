"""Opening release 1's pickles of a `Learner`, which name the private classes of that time.

`pickle.loads` asks for each class by its old module and name. When it asks for a module that is
gone, the hook in `pyclass/__init__.py` comes here, and every old name that no longer exists gets a
stand-in, which only keeps what it is given. `learner_state` then turns the whole into the plain
data that a learner now pickles as. Where a name still exists, pickle fills in today's class; that
too is read only as a bag, by release 1's names or order, so its fields are free to change.

The hook also comes here when an import has simply failed, so the engine is imported only on use.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


class _Bag:
    """Stands in for a class whose instances pickled as their attributes."""


class _TupleBag(tuple[Any, ...]):
    """Stands in for a class whose instances pickled as their constructor's arguments."""

    def __new__(cls, *arguments: Any) -> _TupleBag:
        return super().__new__(cls, arguments)

    @classmethod
    def from_tables(cls, *arguments: Any) -> _TupleBag:
        return cls(*arguments)


_OLD_NAMES = {
    "pyclass.kernel.adjust": "Prior",
    "pyclass.kernel.layout": "Layout",
    "pyclass.kernel.tables": "Tables",
    "pyclass.mixture.classification": "Account Classification Rival Step",
    "pyclass.mixture.mixture": "Mixture Residue",
    "pyclass.mixture.tree": "Tree",
    "pyclass.records.blocks": "Header",
    "pyclass.records.dialect": "Dialect",
    "pyclass.records.encoding": "Encoder Lookup",
    "pyclass.records.schema": "Column Schema",
    "pyclass.records.schema_file": "SchemaFile",
    "pyclass.records.sentinels": "Sentinels",
    "pyclass.records.spellings": "category_key",
    "pyclass.stream": "",
    "pyclass.stream.intake": "Intake Opening",
    "pyclass.stream.lineage": "Event",
    "pyclass.stream.memory": "Memory",
    "pyclass.stream.online": "Online",
    "pyclass.stream.vigil": "TrackRecord Vigil",
}
# Asking for this one brings in all the stand-ins. Only `Learner`, `Settings` and `ReadOptions` come
# before it in a pickle, so those three must stay where they are.
_FIRST_GONE = "pyclass.records.dialect"
_BY_ARGUMENTS = ("Layout", "Mixture", "Prior", "Residue", "Rival", "Step", "Tables")
_OWN_ATTRIBUTES = "settings half_life alarm_rate on_event events options opening online intake"


class _OldModuleLoader:
    def create_module(self, spec: ModuleSpec) -> None:
        """The usual empty module will do."""

    def exec_module(self, module: ModuleType) -> None:
        _add_stand_ins(module)
        if module.__name__ == _FIRST_GONE:
            for name in _OLD_NAMES:
                _add_stand_ins(import_module(name))


def find_old_module(name: str) -> ModuleSpec | None:
    """Return the spec of a stand-in for one of release 1's modules, or None for another name."""
    if name not in _OLD_NAMES:
        return None
    loader: Any = _OldModuleLoader()
    return ModuleSpec(name, loader, is_package=not _OLD_NAMES[name])


def _add_stand_ins(module: ModuleType) -> None:
    from pyclass.online.lineage import Event  # which users hold, so it has no mere stand-in

    for name in _OLD_NAMES[module.__name__].split():
        stand_in = Event if name == "Event" else _TupleBag if name in _BY_ARGUMENTS else _Bag
        vars(module).setdefault(name, stand_in)


def learner_state(attributes: dict[str, Any]) -> dict[str, Any]:
    """Turn the attributes of release 1's `Learner` into version 1 of a learner's state."""
    from pyclass.records.schema_file import schema_file_entries

    settings, options = vars(attributes["_settings"]), vars(attributes["_options"])
    half_life, intake, online = (attributes[n] for n in ("_half_life", "_intake", "_online"))
    reading = "types", "ignore", "precision", "missing_value", "integer_categories", "dialect"
    own = {f"_{name}" for name in _OWN_ATTRIBUTES.split()} | {"_infers_precision"}
    return {
        "version": 1,
        "arguments": {
            **{name: options[name] for name in reading},
            **{name: settings[name] for name in ("max_classes", "covariance", "seed")},
            "schema": options["schema"] and schema_file_entries(options["schema"]),
            "missing": "informative" if settings["informative"] else "ignore",
            "half_life": None if half_life == math.inf else half_life,
            "alarm_rate": attributes["_alarm_rate"],
            "on_event": attributes["_on_event"],
            "drift": "none",
        },
        "warm_up_names": [],
        "events": [astuple(event) for event in attributes["_events"]],
        "warm_up": _warm_up(attributes["_opening"]),
        "schema": intake and _schema(intake.schema),
        "online": online and _online(online),
        "attributes": {name: value for name, value in attributes.items() if name not in own},
    }


def _warm_up(opening: Any) -> dict[str, Any]:
    header = opening._header and dict(vars(opening._header))
    if header:
        header["dialect"] = _dialect(header["dialect"])
    return {"header": header, "cells": opening._cells, "categorical": opening._categorical}


def _schema(schema: Any) -> dict[str, Any]:
    columns = [vars(column) for column in schema.columns]
    return {**vars(schema), "columns": columns, "dialect": _dialect(schema.dialect)}


def _dialect(dialect: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(dialect).items() if name != "gaps"}  # a cache


def _online(online: Any) -> dict[str, Any]:
    """Return the state of release 1's engine, in the form that `online/state.py` describes."""
    import numpy as np

    memory, vigil, track = online._memory, online._vigil, online._track
    no_records = np.empty((0, len(online.model.schema.columns)))
    return {
        "model": _model_file(online.model),
        "plot_sample": online.model.glimpse,
        "settings": vars(online._settings),
        "generator": online._rng.bit_generator.state,
        "refines_precision": online.refines_precision,
        "memory": {
            "summaries": memory.lumps,
            "record_terms": list(memory.residue),
            "faded_at": memory._aged,
            "records": np.concatenate(memory._values),
            "arrivals": np.concatenate(memory._arrivals),
            "clock": memory.clock,
            "half_life": memory._half_life,
        },
        "detector": {
            "rare_threshold": vigil._patience,
            "alike_threshold": vigil._alike_patience,
            "excess_sum": float(vigil._excess),
            "rare_sum": float(vigil._rare),
            "alike_sum": float(vigil._alike),
            "last_nits": float(vigil._last),
            "since_reset": vigil._calm,
            "blames_alike": bool(vigil._narrowing),
        },
        "calibration": {
            "nits": np.concatenate([np.empty(0), *track._parts]),
            "n_scored": track._count,
            "n_new": track._unused,
        },
        "history": {"records": no_records, "names": [], "flagged": np.empty(0, bool)},
        "streams": {"now": {}, "before": {}, "n_ended": 0},
        "drift": {"enabled": False, "fewest": 0, "checked_at": 0, "n_flagged": 0},
        "pending": np.concatenate([no_records, *online._pending]),
        "minibatch_left": online._left,
        "reviewed_at": online._reviewed,
        "changed_at": online._changed,
        "review_wait": online._wait,
    }


def _arguments(instance: Any) -> Iterator[Any]:
    """Yield what pickle gave to a stand-in's constructor, or to a dataclass's."""
    return iter(instance if isinstance(instance, tuple) else vars(instance).values())


def _model_file(model: Any) -> bytes:
    """Return a model file of version 1, with all that a host reads of one."""
    from pyclass.kernel.layout import FeatureLayout
    from pyclass.mixture.envelope import pack_array, seal

    layout, prior, tree, stats, tags, residue, *_ = _arguments(model.mixture)
    _, shapes, rows, factors, _, calibration, *_ = _arguments(model.tables)
    n_columns, ints, reals = layout
    now = FeatureLayout.from_tables(n_columns, ints, reals)
    counts = now.n_features, now.n_normal, now.n_numeric - now.n_normal, now.widest
    sizes = n_columns, len(rows), *counts, stats.shape[1], rows.shape[1]
    integers = {"sizes": sizes, "numbers": tags, "features": ints, "shapes": shapes}
    integers |= {"parents": tree.parents, "blocks": tree.blocks}
    doubles = {"features": reals, "rows": rows, "factors": factors}
    doubles |= {"calibration": calibration, "statistics": stats}
    entries = {
        "schema": _schema(model.schema),
        "kind": "table",
        "by": None,
        "coupling": None,
        "thumbnail": None,
        "records": model.n_records,
        "classes": {"issued": model.issued, "labels": [model.labels.get(tag) for tag in tags]},
        "prior": dict(
            zip(("snob", "correlated", "strength", "chooses_blocks"), prior, strict=False)
        ),
        "residue": pack_array(residue, "<f8"),
        "account": vars(model.account),
        "tables": {
            **{name: pack_array(array, "<i4") for name, array in integers.items()},
            "double": {name: pack_array(array, "<f8") for name, array in doubles.items()},
        },
    }
    return seal("model", entries)
