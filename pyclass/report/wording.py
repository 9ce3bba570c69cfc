"""Figures and findings in words, for the text and the page alike."""

import math
from typing import Any

from pyclass.kernel.layout import FAMILIES
from pyclass.pipeline.scoring import ALARM_RATE

Summary = dict[str, Any]
_WORTH_MENTION = 0.05  # nits of influence
DRIFT_HEADER = ("column", "baseline", "jumps with the class", "forecast error")
DRIFT_LEGEND = "A baseline is an average of the recent past. Errors are in each column's own unit."
SUSPECT_HEADER = ("to leave it out", "column", "distance")
SUSPECT_LEGEND = (
    "These stretches of the training log look like faults, the worst first. If they are, fit "
    "again without them, or such faults may pass as normal. A distance is from the log's "
    "common states, where 1 is usual."
)
FLEET_HEADER = ("device", "distance", "column", "its level", "the fleet's median")
FLEET_LEGEND = (
    "The devices that stand furthest from their peers. A distance is from the fleet's median, "
    "in units of a device's usual spread."
)
CLUSTER_USE = (
    "To use clusters in place of classes, give --clusters to score, report or export, "
    "or call model.clustered()."
)
_STOPS = {
    "class limit": "The search stopped at the class limit: raise --max-classes (max_classes).",
    "memory limit": "A larger model would be better, but exceeds --ram-budget (ram_budget).",
    "pass limit": "The search used up its passes: for more, give --time-limit (time_limit).",
    "time limit": "The search stopped at the time limit, with the best model so far.",
    "interrupted": "The search was interrupted: this is the best model so far.",
}


def counted(count: float, noun: str) -> str:
    """Return a count with its noun, as in "1 class" or "2 classes"."""
    return f"{count:,.0f} {noun}" + ("" if round(count) == 1 else "es" if noun[-1] == "s" else "s")


def figure(value: float | None, spread: float | None = None) -> str:
    """Write a number to the digits that its spread leaves meaningful."""
    if value is None:
        return "-"
    if not value or not math.isfinite(value):
        return f"{value:g}"
    size = math.floor(math.log10(abs(value)))
    last = math.floor(math.log10(spread)) - 1 if spread and spread < math.inf else size - 2
    if size < 12 and last > -9 and (size > -5 or size < last):
        places = max(-last, 0)
        return f"{round(value, places) + 0.0:.{places}f}"  # adding 0 turns -0 into 0
    return f"{value:.{min(max(size - last + 1, 2), 15)}g}"


def estimate(entry: Summary, prefix: str = "") -> str:
    """Describe a class's values in one column, or with the prefix "rest_" the other classes'."""
    if not entry[prefix + "known"] > 0:
        return "-"
    if "shares" in entry:
        ranked = sorted(entry[prefix + "shares"].items(), key=lambda item: -item[1])
        return ", ".join(f"{name} {share:.0%}" for name, share in ranked[:3] if share >= 0.005)
    deviation = entry[prefix + "deviation"]
    return f"{figure(entry[prefix + 'mean'], deviation)} ± {figure(deviation, deviation)}"


def significance(entry: Summary) -> str:
    if "chi_square" in entry:
        return f"chi-square {entry['chi_square']:.1f} ({entry['freedom']} df)"
    return f"t {entry['t']:.1f}" if "t" in entry else ""


def marks(found: Summary, most: int = 3) -> str:
    """Say in a phrase what sets a class apart."""
    telling = [entry for entry in found["columns"][:most] if entry["influence"] > _WORTH_MENTION]
    return "; ".join(map(_mark, telling)) or "near the whole population in each column alone"


def _mark(entry: Summary) -> str:
    name = entry["name"]
    if "shares" in entry:
        shares, rest = entry["shares"], entry["rest_shares"]
        level = max(shares, key=lambda level: shares[level] - rest[level])
        return f"{name} {level} ({shares[level]:.0%})"
    mean, deviation = entry["mean"], entry["deviation"]
    if entry["rest_mean"] is None or FAMILIES[entry["kind"]].circular:
        return f"{name} near {figure(mean, deviation)}"
    shift = mean - entry["rest_mean"]
    if abs(shift) < entry["rest_deviation"] / 2:
        width = "narrow" if deviation < entry["rest_deviation"] else "wide"
        return f"{name} {width} ({estimate(entry)})"
    return f"{name} {'high' if shift > 0 else 'low'} ({figure(mean, deviation)})"


def headline(summary: Summary) -> list[str]:
    """Say what was found and how good it is, in words that need no theory."""
    classes = counted(len(summary["classes"]), "class")
    lines = [f"{classes} in {counted(summary['records'], 'record')}."]
    if summary["wild_records"] >= 0.5:
        lines.append(f"Outliers, in no class: {counted(summary['wild_records'], 'record')}.")
    lines += _held_out(summary) + _window(summary) + _neighbours(summary) + _drift(summary)
    lines += _rules(summary) + _habits(summary)
    if (calibration := summary["calibration"]) and calibration["least_rate"] > ALARM_RATE:
        lines.append(
            f"There are too few records to check an alarm rate under "
            f"{calibration['least_rate']:.2g}, so the default of {ALARM_RATE} is an estimate."
        )
    if stop := _STOPS.get(summary["search"]["stopped"]):
        lines.append(stop)
    return lines


def reasons(summary: Summary) -> list[str]:
    """Say why the search chose this model, in terms of message length."""
    length = summary["message_length"]
    saving = summary["one_class_length"] - length
    versus = f", {abs(saving):,.1f} {'less' if saving >= 0 else 'more'} than for one class"
    lines = [f"Message length {length:,.1f} nits{versus if len(summary['classes']) > 1 else ''}."]
    lines += _coupling(summary)
    if drift := summary.get("drift"):
        lines.append(
            f"In choosing the classes, a record counted for {drift['record_weight']:.2g} "
            "of an independent one."
        )
    if summary["search"]["stopped"] == "converged":
        lines.append("The search stopped when no move shortened the message.")
    return lines


def has_clusters(summary: Summary) -> bool:
    """Tell whether any cluster has several classes, and so is worth reporting."""
    return len(summary["clusters"]) < len(summary["classes"])


def cluster_legend(summary: Summary) -> str:
    count = counted(len(summary["clusters"]), "cluster")
    return f"The classes form {count}: those that run into one another are joined."


def members(summary: Summary, cluster: Summary, most: int | None = None) -> str:
    """List the names of a cluster's classes, or of the first `most`."""
    names = [c["name"] for c in summary["classes"] if c["number"] in cluster["classes"]]
    return _some(names, most or len(names))


def leaf_names(summary: Summary, prefix: str = "") -> dict[int, str]:
    """Map each class's number to what the tree calls each of its components."""
    return {
        c["number"]: "part of " * (c["n_components"] > 1) + prefix + c["name"]
        for c in summary["classes"]
    }


def _neighbours(summary: Summary) -> list[str]:
    if summary.get("sequence", {}).get("order"):
        return ["A record's class depends on the one before: a hidden Markov model."]
    if (image := summary.get("image")) and max(image["g_across"], image["g_down"]) > 0:
        return ["Neighbouring pixels tend to share a class."]
    return []


def _coupling(summary: Summary) -> list[str]:
    if sequence := summary.get("sequence"):
        line, saving = f"Markov order {sequence['order']}.", sequence["saving"]
    elif image := summary.get("image"):
        across, down, saving = image["g_across"], image["g_down"], image["saving"]
        line = f"Coupling G = {across:.2f}" + (
            "." if across == down else f" across, {down:.2f} down."
        )
        if image["length_error"]:
            line += f" The length's Monte Carlo error is {image['length_error']:,.1f} nits."
    else:
        return []
    if saving is None:
        return [line]
    each = f"{saving / summary['records'] / math.log(2):.2f} bits a record"
    paid = f"pays: it saves {saving:,.1f} nits, or {each}" if saving > 0 else "does not pay"
    return [line, f"Modelling the neighbours' correlation {paid}."]


def _held_out(summary: Summary) -> list[str]:
    if not (found := summary["held_out"]):
        return []
    how = ", with whole recordings held out" if found["by_recording"] else ""
    return [
        f"Held-out accuracy {found['accuracy']:.1%} on {counted(found['records'], 'record')}{how}; "
        f"the commonest label has {found['commonest']:.1%}."
    ]


def _window(summary: Summary) -> list[str]:
    if not (window := summary.get("window")):
        return []
    length, hop, rate = window["length"], window["hop"], window["rate"]
    seconds = f" ({length / rate:.3g} s)" if rate else ""
    every = f", one every {hop:,}" if hop != length else ""
    every += ", cut around a burst" if window.get("trigger") else ""
    channels = _some(window["channels"], 6)
    return [f"A record is a window of {length:,} samples{seconds} of {channels}{every}."]


def _drift(summary: Summary) -> list[str]:
    if not (drift := summary.get("drift")):
        return []
    names = [entry["name"] for entry in drift["columns"] if entry["baseline_records"]]
    which = f" Columns that drift: {_some(names, 6)}." if names else ""
    return [f"The readings drift, so each is also tested against a forecast.{which}"]


def _rules(summary: Summary) -> list[str]:
    limits = [_limit(name, *ends) for name, ends in summary["limits"].items()]
    return _listed(
        ("Context, which explains the other columns", summary["context"]),
        ("Limits, past which a record always alarms", limits),
        ("Labels that are faults, and always alarm", summary["alarm_on"]),
    )


def _limit(name: str, lower: float | None, upper: float | None) -> str:
    if lower is None or upper is None:
        return f"{name} at most {upper:.12g}" if lower is None else f"{name} at least {lower:.12g}"
    return f"{name} from {lower:.12g} to {upper:.12g}"


def _habits(summary: Summary) -> list[str]:
    daily, weekly = (
        [cycle["column"] for cycle in summary["cycles"] if cycle["period"] == period]
        for period in ("day", "week")
    )
    lines = _listed(("Columns with a daily cycle", daily), ("Columns with a weekly cycle", weekly))
    if (fleet := summary.get("fleet")) and fleet["alike"]:
        lines.append("The devices are taken to be alike, so none has habits of its own.")
    elif fleet:
        count = counted(len(fleet["devices"]) + fleet["others"], "device")
        lines.append(f"The {count} differ, so each is judged by its own habits.")
    return lines


def _listed(*lists: tuple[str, list[str]]) -> list[str]:
    return [f"{title}: {_some(names, 8)}." for title, names in lists if names]


def device_cells(entry: Summary) -> tuple[str, ...]:
    """Return a device's row for the table under `FLEET_HEADER`."""
    levels = (figure(entry[key], entry["spread"]) for key in ("level", "median"))
    return entry["name"], f"{entry['distance']:,.1f}", entry["column"], *levels


def suspect_cells(entry: Summary) -> tuple[str, ...]:
    """Return a stretch's row for the table under `SUSPECT_HEADER`."""
    return entry["flag"], entry["column"], f"{entry['distance']:.3g}"


def forecast_cells(entry: Summary) -> tuple[str, ...]:
    """Return a column's row for the table under `DRIFT_HEADER`."""
    span = entry["baseline_records"]
    baseline = f"about {counted(span, 'record')}" if span else "none"
    return (
        entry["name"],
        "the last record" if span == 1 else baseline,
        "yes" if entry["jumps"] else "no",
        figure(entry["error"]),
    )


def held(blocks: list[list[str]], most: int = 12) -> str:
    """List blocks of columns, with those that covary in brackets."""
    parts = [f"[{_some(block, most)}]" if len(block) > 1 else block[0] for block in blocks]
    return _some(parts, most)


def _some(names: list[str], most: int) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def column_detail(column: Summary) -> str:
    if "precision" in column:
        unit = f"unit {column['unit']}, " if "unit" in column else ""
        return f"{unit}precision {column['precision']:.3g}"
    return _some(column["categories"], 6)
