"""Measure a model against records whose labels or faults are known."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.evaluation import Evaluator
from pyclass.cli import flags
from pyclass.cli.console import output, say_note, show
from pyclass.errors import PyclassError
from pyclass.extras import optional
from pyclass.outputs import PAGE, TABLE, check_outputs
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.records.options import TimeOptions


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL")
    add("source", nargs="+", metavar="SOURCE", help="files, or - for stdin")
    truth = parser.add_mutually_exclusive_group(required=True).add_argument
    truth("--labels", metavar="COLUMN", help="the true classes, or folder")
    truth("--faults", metavar="COLUMN", help="0, ok, normal or empty, except in a fault")
    add("--json", action="store_true", help="print JSON, for programs")
    add("--html", metavar="FILE", help="write a self-contained page")
    add("--alarm-rate", type=float, default=ALARM_RATE, metavar="RATE", help="as for score")
    add("--alarm-after", type=int, metavar="N", help="as for score")
    flags.add_clusters(parser)
    flags.add_time(parser)
    flags.add_dialect(parser)


def run(arguments: Namespace) -> None:
    prints = arguments.json or not arguments.html
    if prints and arguments.html == "-":
        raise PyclassError("--html: standard output is taken; send the page to a file")
    outputs = [("-" if prints else None, TABLE), (arguments.html, PAGE)]
    check_outputs(outputs, [arguments.model, *arguments.source], arguments.overwrite)
    if arguments.html:
        optional("jinja2", "html", "--html")
    model = flags.with_dialect(stored_of(pyclass.load(arguments.model)), arguments)
    model = model.clustered() if arguments.clusters else model
    time = TimeOptions.of(arguments.time, arguments.time_format)
    result = Evaluator(model, arguments.source, say_note, time).run(
        arguments.labels, arguments.faults, arguments.alarm_rate, arguments.alarm_after
    )
    if arguments.html:
        with output(arguments.html) as file:
            file.write(result.report("html").encode())
    if prints:
        show(result.report("json" if arguments.json else "text"))
