"""A model as plain data, from which every form of report is made."""

import math

import numpy as np

from pyclass.kernel.drift import FORECAST
from pyclass.mixture.coupling import Chain, Potts
from pyclass.mixture.stored import StoredModel, Suspect
from pyclass.mixture.tree import ABSENT
from pyclass.records.periods import Period
from pyclass.report.contrasts import contrasts, feature_name
from pyclass.report.habits import habit_entries
from pyclass.report.wording import Summary
from pyclass.schema import Schema
from pyclass.search.structure import as_one_class
from pyclass.system import quote


def summarise(model: StoredModel) -> Summary:
    """Return all that the reports say of a model, which is also its report as JSON."""
    mixture, clustered, rules = model.mixture, model.clustered(), model.rules
    classes = [_class(model, number) for number in model.numbers]
    return {
        "kind": model.kind,
        "records": model.n_records,
        "criterion": "snob" if mixture.prior.snob else "bayes",
        "n_classes": len(classes),
        "n_components": mixture.n_components,
        "message_length": mixture.length,
        "one_class_length": as_one_class(mixture).length,
        "wild_records": mixture.record_terms.background_weight,
        "calibration": _calibration(model),
        "held_out": model.log.held_out and model.log.held_out._asdict(),
        "notes": list(model.log.notes),
        "suspects": list(map(_suspect, model.log.suspects)),
        "columns": column_entries(model.schema),
        "classes": classes,
        "clusters": [_cluster(model, clustered, n, classes) for n in clustered.numbers],
        "tree": _node(model, mixture.tree.root),
        "search": _search(model),
        "context": list(rules.context),
        "limits": {name: list(ends) for name, ends in rules.limits.items()},
        "alarm_on": list(rules.alarm_on),
        **habit_entries(model),
        **_neighbours(model),
        **_drift(model),
        **_window(model),
    }


def _suspect(found: Suspect) -> Summary:
    flag = "--exclude=" + quote(str(Period(found.start, found.end, found.device)))
    return found._asdict() | {"device": found.device or None, "flag": flag}


def _window(model: StoredModel) -> Summary:
    if not (windowing := model.windowing):
        return {}
    sizes = {"length": windowing.length, "hop": windowing.hop, "rate": windowing.rate}
    sizes |= {"trigger": True} if windowing.trigger else {}
    return {"window": sizes | {"channels": [c.name for c in windowing.source.columns]}}


def _calibration(model: StoredModel) -> Summary | None:
    """Return the least alarm rate that n records bear out, which is 3 / n at 95% confidence."""
    count = model.n_calibrated
    return {"records": count, "least_rate": min(3 / count, 1.0)} if count else None


def column_entries(schema: Schema) -> list[Summary]:
    """Describe each column: its name, its kind, its categories or precision, and any unit."""
    return [
        {"name": c.name, "kind": c.kind}
        | ({"categories": list(c.categories)} if c.categories else {"precision": c.precision})
        | ({"unit": c.unit} if c.unit else {})
        for c in schema.columns
    ]


def _class(model: StoredModel, number: int) -> Summary:
    weights = model.mixture.weights
    components = [k for k, tag in enumerate(model.mixture.tags) if tag == number]
    size = float(weights[components].sum())
    return {
        "number": number,
        "name": model.name(number),
        "size": size,
        "share": size / max(float(weights.sum()), 1e-30),
        "n_components": len(components),
        "columns": contrasts(model, components),
    }


def _cluster(
    model: StoredModel, clustered: StoredModel, number: int, classes: list[Summary]
) -> Summary:
    members = [c for c, owner in zip(classes, model.clusters, strict=True) if owner == number]
    entry = _class(clustered, number) if len(members) > 1 else members[0]
    numbers = [member["number"] for member in members]
    return entry | {"number": number, "name": clustered.name(number), "classes": numbers}


def _node(model: StoredModel, node: int) -> Summary:
    """Describe a component or a group of them, with the blocks of columns that it holds."""
    mixture = model.mixture
    labels = mixture.tree.blocks[node]
    blocks = [
        [feature_name(model, j) for j in np.flatnonzero(labels == first).tolist()]
        for first in np.unique(labels[labels != ABSENT])
    ]
    entry = {"size": float(mixture.node_stats[node, 0]), "blocks": blocks}
    if node < mixture.n_components:
        return {"class": mixture.tags[node], **entry}
    return {**entry, "children": [_node(model, child) for child in mixture.tree.children[node]]}


def _neighbours(model: StoredModel) -> Summary:
    """Describe a model's chain or its pixels' coupling, and the nits that this saves."""
    coupling, other = model.mixture.coupling, model.log.alternative
    saving = None if other is None else (other - model.mixture.length) * (1 if coupling else -1)
    if isinstance(coupling, Chain):
        rows = model.tables.transitions.reshape(len(model.numbers), -1)
        dwells = 1 / np.maximum(1 - rows.diagonal(), 1 / max(model.n_records, 1))
        entry = {"order": 1, "transitions": rows.tolist(), "dwell_times": dwells.tolist()}
        return {"sequence": {**entry, "by": model.by, "saving": saving}}
    if model.kind == "sequence":
        return {"sequence": {"order": 0, "by": model.by, "saving": saving}}
    if model.kind == "image":
        potts = coupling or Potts((0.0, 0.0), np.log(model.tables.abundances))
        entry = {
            "g_across": potts.couplings[0],
            "g_down": potts.couplings[1],
            "b": (-potts.fields).tolist(),
        }
        return {"image": {**entry, "saving": saving, "length_error": potts.error}}
    return {}


def _drift(model: StoredModel) -> Summary:
    if not model.tables.drift.size:
        return {}
    layout, columns = model.mixture.layout, []
    for j, forecast in enumerate(model.tables.drift.view(FORECAST).ravel()):
        rate, error = float(forecast["rate"]), forecast["error"] / layout.features[j].scale
        if layout.features[j].family.logarithmic:  # its error is a ratio, so take it at the level
            error *= layout.decode(j, np.array([forecast["level"]]))[0]
        columns.append(
            {
                "name": feature_name(model, j),
                "baseline_records": 1 / rate if rate else None,
                "jumps": bool(forecast["landing"]),
                "error": float(error),
            }
        )
    return {"drift": {"record_weight": model.record_weight, "columns": columns}}


def _search(model: StoredModel) -> Summary:
    log = model.log
    entry: Summary = {"stopped": log.reason, "steps": [s._asdict() for s in log.steps]}
    if log.rivals:
        best = log.rivals[0].length
        entry["tries"] = log.tries
        entry["best_models"] = [
            {**rival._asdict(), "odds": math.exp(best - rival.length)} for rival in log.rivals
        ]
        entry["seconds_to_better"] = log.seconds_to_better
    return entry
