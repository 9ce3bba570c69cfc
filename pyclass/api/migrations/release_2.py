"""Opening release 2's learners, in which each part kept its own states, by the stream's name."""

from __future__ import annotations

from typing import Any

from pyclass.pipeline.streams import IN_TURN, StreamTable

_IN_TURN = ("", "standard input")  # These senders had not gone when the state was saved.


def with_stream_table(state: dict[str, Any]) -> dict[str, Any]:
    """Turn version 1 of a learner's state into version 2."""
    table, ended = StreamTable(), dict[str, int]()

    def number(name: str) -> int:
        kind, _, rest = name.partition(" ")
        if kind == "ended":
            return ended.setdefault(rest, table.issue())
        named = kind == "named"
        return table.number((named, IN_TURN if rest in _IN_TURN and not named else rest))

    states: dict[str, list[Any]] = {}
    if latest := state.get("latest"):
        states["pivot"] = [[number("sender "), latest]]
    if last_totals := state.get("last_totals"):
        names = [column["name"] for column in state["schema"]["columns"]]
        totals = [name for name in names if name in state["schema"]["dialect"]["totals"]]
        states["rises"] = [
            [number(f"sender {sender}"), dict(zip(totals, last, strict=True))]
            for sender, last in last_totals.items()
        ]
    if windows := state.get("windows"):
        states["window"] = [
            [number(f"named {name}" if name else f"sender {sender}"), (n_held, list(pieces))]
            for sender, name, n_held, pieces in windows["held"]
        ]
    if online := state["online"]:
        streams, history = online["streams"], online["history"]
        states["past"] = [[number(name), row] for name, row in streams["now"].items()]
        online = online | {
            "history": history | {"runs": [number(name) for name in history["names"]]},
            "before": [[number(name), row] for name, row in streams["before"].items()],
        }
    count = max(map(len, state["warm_up"]["cells"].values()), default=0)
    held = [[number(name)] * 2 for name in state["warm_up_names"] or ["sender "] * count]
    clock = {"column": None, "searches": True}
    pipeline = {"table": table.to_map([]) | {"states": states}, "clock": clock}
    changed = {"windows": windows, "online": online, "held": held, "pipeline": pipeline}
    return state | changed | {"extents": None, "version": 2}
