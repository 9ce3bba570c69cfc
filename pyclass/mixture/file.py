"""The model file. docs/reference/model-file.md describes it byte by byte."""

from __future__ import annotations

import zlib
from dataclasses import asdict, replace
from typing import Any

import msgpack
import numpy as np

from pyclass.errors import PyclassError
from pyclass.kernel.adjust import Prior
from pyclass.kernel.buffers import Ints, Reals
from pyclass.kernel.layout import MOST_GROUPED, FeatureLayout
from pyclass.kernel.passes import RecordTerms
from pyclass.kernel.tables import DETECTOR_ARRAYS, Tables, background_table
from pyclass.mixture.bounds import level_limit_of
from pyclass.mixture.coupling import Chain, Coupling, Potts
from pyclass.mixture.domains import Domain
from pyclass.mixture.envelope import pack_array, seal, unpack_array, unseal
from pyclass.mixture.habits import Fleet
from pyclass.mixture.mixture import Mixture
from pyclass.mixture.stored import (
    HeldOut,
    Improvement,
    LocalOptimum,
    SearchLog,
    StoredModel,
    Suspect,
)
from pyclass.mixture.tree import Tree
from pyclass.schema import Schema
from pyclass.schema.windowing import Windowing

_JUDGES = "bounds", "level_limit", "rules", "habits", "accepted"
_FOR_LABELS = "sizes", "numbers", "ensemble", "window", "spectra"  # Keys begin with these.


def to_bytes(model: StoredModel) -> bytes:
    """Return a model's file, in the oldest version that gives the same scores."""
    mixture, thumbnail = model.mixture, model.thumbnail
    entries: dict[str, Any] = {
        "schema": model.schema.to_map(),
        "kind": model.kind,
        "by": model.by,
        "coupling": _coupling_entries(mixture.coupling),
        "thumbnail": None if thumbnail is None else [pack_array(row, "<i2") for row in thumbnail],
        "records": model.n_records,
        "calibrated": model.n_calibrated,
        "classes": {
            "issued": model.issued,
            "labels": [model.labels.get(number) for number in model.numbers],
        },
        "prior": {k: v for k, v in mixture.prior._asdict().items() if v or k != "tied"},
        "residue": pack_array(mixture.record_terms, "<f8"),  # the key predates the name
        "account": asdict(model.log),
        "tables": _tables_for(model, ("double", "single"), learning=True),
    }
    entries |= {"record_weight": model.record_weight} if model.tables.drift.size else {}
    if model.labels and model.label_column is not None:
        entries["label_column"] = model.label_column
    entries |= {"window": model.windowing.to_map()} if model.windowing else {}
    entries |= {"fleet": model.fleet.to_map()} if model.fleet else {}
    if model.domains:
        entries["domains"] = {name: list(domain) for name, domain in model.domains.items()}
    if model.known_clusters is not None or model.cluster_sample is not None:
        entries["clusters"] = list(model.clusters)
    return seal("model", entries, version_of(model))


def device_bytes(
    model: StoredModel, learning: bool, origin: int = 0, vectors: dict[str, Reals] | None = None
) -> bytes:
    """Return only what a device needs. `origin` is the whole file's checksum, for updates."""
    tables = _tables_for(model, ("single",), learning)
    tables["single"] |= {name: pack_array(array, "<f4") for name, array in (vectors or {}).items()}
    tables |= {"origin": origin.to_bytes(4, "little")} if learning else {}
    tables["fingerprint"] = fingerprint(model).to_bytes(4, "little")
    return seal("model", {"tables": tables}, version_of(model))


def label_bytes(model: StoredModel) -> bytes | None:
    """Return all that a device needs for labels alone, if the ensemble names every class."""
    members, n_classes = model.tables.ensemble, model.tables.n_classes
    if not members or any(len(set(m.components.owners.tolist())) < n_classes for m in members):
        return None
    if model.kind != "table" or model.tables.habits.size:
        return None
    tables, needed = _tables_for(model, ("single",), False), _FOR_LABELS
    single = {key: value for key, value in tables["single"].items() if key.startswith(needed)}
    tables = {key: value for key, value in tables.items() if key.startswith(needed)}
    tables |= {"single": single, "fingerprint": fingerprint(model).to_bytes(4, "little")}
    return seal("model", {"tables": tables}, version_of(model))


def fingerprint(model: StoredModel) -> int:
    """Return a checksum of what each place in a record and a sample means. It is never 0."""
    schemas = [model.schema, model.inputs] if model.windowing else [model.schema]
    meanings = [[(c.name, c.kind, c.categories) for c in schema.columns] for schema in schemas]
    return zlib.crc32(msgpack.packb(meanings, unicode_errors="backslashreplace")) or 1


def version_of(model: StoredModel) -> int:
    """Return the oldest version whose readers, which skip unknown keys, would score alike."""
    tables, dialect, tied = model.tables, model.schema.dialect, model.mixture.prior.tied
    if (
        tables.ensemble_ints.size
        or tables.detector
        or tables.bounds.size
        or tables.rules.size
        or tables.accepted.size
        or tied
        or (model.windowing and (model.windowing.trigger or model.windowing.edges))
    ):
        return 3
    newer = tables.drift.size, tables.owners.size, model.windowing, dialect.pivot, dialect.totals
    return 2 if any(newer) or model.n_spares else 1


def _tables_for(model: StoredModel, precisions: tuple[str, ...], learning: bool) -> dict[str, Any]:
    tables, mixture = model.tables, model.mixture
    integers: dict[str, Any] = {
        "sizes": _sizes(tables),
        "numbers": model.numbers,
        "features": tables.layout.ints,
        "shapes": tables.shapes,
    }
    reals: dict[str, Any] = {
        "features": tables.layout.reals,
        "rows": tables.rows,
        "factors": tables.factors,
        "calibration": tables.calibration,
    }
    if windowing := model.windowing:
        counts = len(windowing.source.columns), len(model.inputs.columns)
        integers["window"] = [*windowing.shape[:3], *counts, *windowing.places(model.schema)]
        reals["window_noise"] = windowing.shape.noise
        reals |= {"window_trigger": windowing.trigger} if windowing.trigger else {}
        integers |= {"spectra": windowing.edges} if windowing.edges else {}
    if tables.owners.size:
        integers["owners"] = tables.owners
    reals |= {name: getattr(tables, name) for name in _JUDGES if getattr(tables, name).size}
    if tables.ensemble_ints.size:
        integers["ensemble"], reals["ensemble"] = tables.ensemble_ints, tables.ensemble_reals
    if tables.detector:
        integers["detector_shapes"] = tables.detector.shapes
        reals |= {f"detector_{n}": getattr(tables.detector, n) for n in DETECTOR_ARRAYS[1:]}
    if tables.centres.size:
        reals["centres"] = tables.centres
    if tables.transitions.size:
        reals["transitions"] = tables.transitions
    if tables.drift.size:
        reals |= {"drift": tables.drift, "drift_calibration": tables.drift_calibration}
    if learning:
        integers |= {"parents": mixture.tree.parents, "blocks": mixture.tree.blocks}
        if model.n_spares:
            shipped, pinned = mixture.n_components - model.n_spares, model.pinned
            integers["heirs"] = [*range(shipped), *[-1] * model.n_spares]
            integers["pinned"] = [tag in pinned for tag in mixture.tags]
        reals |= {
            "statistics": mixture.stats,
            "prior": [*mixture.adjuster.prior[:3], *mixture.adjuster.pooled],
        }
    entries: dict[str, Any] = {name: pack_array(array, "<i4") for name, array in integers.items()}
    for precision in precisions:
        dtype = "<f8" if precision == "double" else "<f4"
        entries[precision] = {name: pack_array(array, dtype) for name, array in reals.items()}
    return entries


def _sizes(tables: Tables) -> list[int]:
    layout = tables.layout
    counts = layout.n_features, layout.n_normal, layout.n_numeric - layout.n_normal, layout.widest
    return [layout.n_columns, tables.n_components, *counts, layout.stats_size, layout.row_size]


def from_bytes(data: bytes, origin: str) -> StoredModel:
    """Check a model's file, and return the model. `origin` names the file in errors."""
    with unseal(data, "model", origin) as entries:
        _require("schema" in entries, "it has no schema, like one that was stripped for a device")
        schema = Schema.from_map(entries["schema"])
        tables = _tables(entries["tables"], schema)
        mixture = _mixture(entries, tables)
        named = zip(mixture.numbers, entries["classes"]["labels"], strict=True)
        labels = {number: str(label) for number, label in named if label is not None}
        issued = int(entries["classes"]["issued"])
        _require(len(set(mixture.tags)) == tables.n_classes, "two classes have one number")
        _require(0 <= min(mixture.tags) <= max(mixture.tags) < issued, "a class number is invalid")
        log = _search_log(entries["account"])
        kind, by = entries["kind"], None if entries["by"] is None else str(entries["by"])
        _require(kind in ("table", "sequence", "image"), "its kind is unknown")
        weight = float(entries.get("record_weight", 1))
        _require(0 < weight <= 1, "the weight of a record is invalid")
        return StoredModel(
            schema,
            mixture,
            _scoring_tables(mixture, tables),
            int(entries["records"]),
            issued,
            labels,
            log,
            int(entries.get("calibrated", 0)),
            kind,
            by,
            str(entries["label_column"]) if "label_column" in entries else None,
            _thumbnail(entries["thumbnail"], mixture.tags),
            record_weight=weight,
            fleet=Fleet.from_map(entries["fleet"], tables) if "fleet" in entries else None,
            windowing=Windowing.from_map(entries["window"]) if "window" in entries else None,
            known_clusters=_clusters(entries.get("clusters"), mixture.numbers, labels),
            domains={
                name: _domain(entry) for name, entry in dict(entries.get("domains", {})).items()
            },
        )


def _require(valid: object, fault: str) -> None:
    if not valid:
        raise PyclassError(fault)


def _tables(entries: Any, schema: Schema) -> Tables:
    sizes, reals = unpack_array(entries["sizes"], "<i4").tolist(), entries["double"]
    ints = unpack_array(entries["features"], "<i4")
    layout = FeatureLayout.from_tables(
        len(schema.columns), ints, unpack_array(reals["features"], "<f8")
    )
    _require(layout.ints.tobytes() == ints.tobytes(), "its features are out of order")
    for feature in layout.features:
        column = schema.columns[feature.column]
        own = feature.family.kind == column.kind and feature.levels == len(column.categories)
        presence = feature.family.presence and feature.levels == 2
        _require(own or presence, "it contradicts its schema")
    tables = Tables(
        layout,
        unpack_array(entries["shapes"], "<i4", sizes[1], -1),
        unpack_array(reals["rows"], "<f8", sizes[1], layout.row_size),
        unpack_array(reals["factors"], "<f8"),
        background_table(layout, 0.0),
        unpack_array(reals["calibration"], "<f8"),
        unpack_array(reals.get("transitions", b""), "<f8"),
        unpack_array(reals.get("drift", b""), "<f8"),
        unpack_array(reals.get("drift_calibration", b""), "<f8"),
        centres=unpack_array(reals.get("centres", b""), "<f8"),
    )
    owners, ensemble = (unpack_array(entries.get(k, b""), "<i4") for k in ("owners", "ensemble"))
    numbers = unpack_array(reals.get("ensemble", b""), "<f8")
    tables = replace(tables, owners=owners, ensemble_ints=ensemble, ensemble_reals=numbers)
    judges: dict[str, Any] = {name: unpack_array(reals.get(name, b""), "<f8") for name in _JUDGES}
    tables = replace(tables, **judges)
    if "detector_rows" in reals:
        rows, factors, table = (
            unpack_array(reals[f"detector_{n}"], "<f8") for n in DETECTOR_ARRAYS[1:]
        )
        rows = rows.reshape(-1, layout.row_size)
        shapes = unpack_array(entries["detector_shapes"], "<i4", len(rows), -1)
        detector = Tables(layout, shapes, rows, factors, tables.background, table)
        tables = replace(tables, detector=detector)
    _require(sizes == _sizes(tables), "its sizes disagree")
    tables.check()
    _require((tables.transitions > 0).all(), "a transition is impossible")
    return tables


def _scoring_tables(mixture: Mixture, stored: Tables) -> Tables:
    """Rebuild the tables from the statistics, so an older file gets any later correction."""
    tables = mixture.final_tables().with_judges_of(stored).with_ensemble(stored.ensemble)
    if tables.drift.size and not tables.level_limit.size:
        tables = replace(tables, level_limit=np.array([level_limit_of(tables)]))
    tables.check()
    return tables


def _mixture(entries: Any, tables: Tables) -> Mixture:
    layout, count, arrays = tables.layout, tables.n_components, entries["tables"]
    blocks = unpack_array(arrays["blocks"], "<i4", -1, layout.n_features)
    tree = Tree(count, unpack_array(arrays["parents"], "<i4"), blocks)
    _require(tree.is_sound(layout.group_of), "its tree is unsound")
    given = {"tied": 0, **entries["prior"]}
    prior = Prior(*(type(usual)(given[name]) for name, usual in Prior()._asdict().items()))
    _require(0 <= prior.strength < 1e9 and 0 <= prior.tied < 1e9, "its prior is invalid")
    largest = max(map(len, layout.groups))
    _require(largest <= MOST_GROUPED or not prior.chooses_blocks, "a group is too large")
    stats = unpack_array(arrays["double"]["statistics"], "<f8", count, layout.stats_size)
    record_terms = RecordTerms(*unpack_array(entries["residue"], "<f8").tolist())
    _require(
        (stats[:, 0] >= 0).all() and record_terms.background_weight >= 0, "a weight is negative"
    )
    numbers = unpack_array(arrays["numbers"], "<i4", tables.n_classes)
    _require(not tables.owners.size or (np.diff(numbers) > 0).all(), "its classes are out of order")
    tags = tuple(numbers[tables.owner_of(np.arange(count))].tolist())
    return Mixture(layout, prior, tree, stats, tags, record_terms, _coupling(entries, count))


def _coupling_entries(coupling: Coupling | None) -> dict[str, bytes] | None:
    if isinstance(coupling, Chain):
        return {"counts": pack_array(coupling.counts, "<f8")}
    if isinstance(coupling, Potts):
        figures = [*coupling.couplings, coupling.cost, coupling.error]
        return {"figures": pack_array(figures, "<f8"), "fields": pack_array(coupling.fields, "<f8")}
    return None


def _coupling(entries: Any, count: int) -> Coupling | None:
    if (coupling := entries["coupling"]) is None:
        return None
    if entries["kind"] == "sequence":
        counts = unpack_array(coupling["counts"], "<f8", count + 1, count)
        _require((counts >= 0).all(), "a transition's count is negative")
        return Chain(counts)
    across, down, cost, error = unpack_array(coupling["figures"], "<f8").tolist()
    fields = unpack_array(coupling["fields"], "<f8", count)
    _require(
        entries["kind"] == "image" and 0 <= min(across, down) <= max(across, down) < 20,
        "its coupling is invalid",
    )
    return Potts((across, down), fields, cost, error)


def _clusters(
    entry: Any, numbers: tuple[int, ...], labels: dict[int, str]
) -> tuple[int, ...] | None:
    if entry is None:
        return None
    cluster_of = dict(zip(numbers, map(int, entry), strict=True))
    distinct = set(cluster_of.values())
    apart = len({cluster_of[number] for number in labels}) == len(labels)
    _require(apart and distinct == set(range(len(distinct))), "its clusters are invalid")
    return tuple(cluster_of.values())


def _domain(entry: Any) -> Domain:
    domain = Domain(*(None if value is None else float(value) for value in entry))
    _require(all(np.isfinite(value or 0) for value in domain), "a column's domain is invalid")
    return domain


def _thumbnail(rows: Any, numbers: tuple[int, ...]) -> Ints | None:
    if rows is None:
        return None
    labels = np.stack([unpack_array(row, "<i2") for row in rows])
    _require(labels.size and np.isin(labels, [-1, *numbers]).all(), "its map is invalid")
    return labels


def _held_out(accuracy: float, commonest: float, records: int, by_recording: bool) -> HeldOut:
    is_sound = 0 <= accuracy <= 1 and 0 <= commonest <= 1 and records > 0
    _require(is_sound, "its held-out accuracy is invalid")
    return HeldOut(float(accuracy), float(commonest), int(records), bool(by_recording))


def _search_log(entries: Any) -> SearchLog:
    return SearchLog(
        str(entries["reason"]),
        tuple(map(str, entries["notes"])),
        tuple(Improvement(int(p), float(r), int(c), float(n)) for p, r, c, n in entries["steps"]),
        tuple(LocalOptimum(float(n), int(c), int(t)) for n, c, t in entries["rivals"]),
        int(entries["tries"]),
        float(entries["seconds_to_better"]),
        None if entries["alternative"] is None else float(entries["alternative"]),
        _held_out(*entries["held_out"]) if entries.get("held_out") else None,
        tuple(
            Suspect(str(start), str(end), str(device), str(column), float(distance))
            for start, end, device, column, distance in entries.get("suspects", ())
        ),
    )
