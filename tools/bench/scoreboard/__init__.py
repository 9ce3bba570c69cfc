"""The default options on every folder of real data, beside their peers, in one table."""

from __future__ import annotations

import argparse
import json
import sys
import time
from collections.abc import Sequence
from fnmatch import fnmatch
from pathlib import Path

from tools.bench.common import DATA
from tools.bench.scoreboard import sensors, streams, tabular, waveforms
from tools.bench.scoreboard.board import Results, Section, render
from tools.bench.scoreboard.detectors import PACKAGE

SECTIONS = {
    "outliers": tabular.OUTLIERS,
    "shapes": tabular.SHAPES,
    "tables": tabular.TABLES,
    "signals": waveforms.SIGNALS,
    "skab": sensors.SKAB,
    "plants": sensors.PLANTS,
    "nab": streams.NAB,
    "logs": sensors.LOGS,
}


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m tools.bench scoreboard", description=__doc__)
    add = parser.add_argument
    add("sections", nargs="*", metavar="SECTION", help=f"any of {', '.join(SECTIONS)} (all)")
    add("--half", choices=("odd", "even"), help="only the odd or the even sets")
    add("--only", default="*", metavar="PATTERN", help="only the sets whose names match")
    add("--no-peers", action="store_true", help="run pyclass alone")
    add("--each", action="store_true", help="add a row for each set")
    add("--json", type=Path, metavar="FILE", help="save every set's results")
    add("--compare", type=Path, metavar="FILE", help="show the changes since a saved run")
    add("--load", type=Path, metavar="FILE", help="print a saved run, and measure nothing")
    options = parser.parse_intermixed_args(words)
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"there is no section {min(unknown)}; choose from {', '.join(SECTIONS)}")
    options.sections = options.sections or list(SECTIONS)
    for title in options.sections:
        if not SECTIONS[title].half(None) or not DATA.is_dir():
            parser.error(f"{DATA} has no {title}; PYCLASS_SHARED names the folder that holds it")
    if not any(_chosen(SECTIONS[title], options) for title in options.sections):
        parser.error(f"no set in these sections matches {options.only}")
    return options


def _chosen(section: Section, options: argparse.Namespace) -> list[str]:
    return [name for name in section.half(options.half) if fnmatch(name, options.only)]


def _measure(title: str, options: argparse.Namespace) -> Results:
    section, results, began = SECTIONS[title], {}, time.perf_counter()
    for name in _chosen(section, options):
        results[name] = {}
        for method, key, total, count in section.measure(name, not options.no_peers):
            if total or count:
                tally = results[name].setdefault(method, {}).setdefault(key, [0.0, 0.0])
                tally[:] = tally[0] + float(total), tally[1] + float(count)
    print(f"{title}: {len(results)} sets in {time.perf_counter() - began:.0f} s", file=sys.stderr)
    return results


def main(words: Sequence[str] = ()) -> None:
    """Measure the chosen sets and print their table, with progress on standard error."""
    options = _parse(words)
    earlier = json.loads(options.compare.read_text()) if options.compare else None
    titles = [title for title in options.sections if _chosen(SECTIONS[title], options)]
    if options.load:
        saved, run = json.loads(options.load.read_text()), {}
        for title in (title for title in titles if title in saved):
            names = _chosen(SECTIONS[title], options)
            run[title] = {name: saved[title][name] for name in names if name in saved[title]}
    else:
        print(f"measuring {PACKAGE}", file=sys.stderr)
        run = {title: _measure(title, options) for title in titles}
    print(render(SECTIONS, run, earlier, options.each), flush=True)
    if options.json:
        options.json.write_text(json.dumps(run, indent=1))
