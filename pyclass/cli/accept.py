"""Say that a stretch of records was normal, so that its like raises no alarm."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.accepting import accepting
from pyclass.api.arguments import positive
from pyclass.api.base import Model, stored_of
from pyclass.api.checkpoints import save_successor
from pyclass.cli import calibrate
from pyclass.cli.console import show
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.envelope import read_sealed
from pyclass.outputs import MODEL, check_outputs
from pyclass.pipeline.scoring import ALARM_RATE
from pyclass.records.periods import Period
from pyclass.report.text import printable


def configure(parser: ArgumentParser) -> None:
    calibrate.configure(parser)
    add = parser.add_argument
    add("--from", dest="start", metavar="TIME", help="where the stretch begins: a time, or a row")
    add("--to", dest="end", metavar="TIME", help="where it ends")
    add("--device", metavar="NAME", help="the one value of the model's --by that it concerns")
    add("--alarm-rate", type=float, default=ALARM_RATE, metavar="RATE", help="as given to score")


def run(arguments: Namespace) -> None:
    check_outputs([(arguments.output, MODEL)], arguments.source, arguments.overwrite)
    ends = arguments.start, arguments.end, arguments.device
    periods = [Period.of(ends, "accept")] if any(ends) else []
    rate = positive("--alarm-rate", arguments.alarm_rate, below=1)
    ancestry = Ancestry.read(read_sealed(arguments.model, "model"), arguments.model)
    model, lines = accepting(
        stored_of(pyclass.load(arguments.model)), arguments.source, periods, rate
    )
    save_successor(arguments.output, Model(model), arguments.model, ancestry)
    show("".join(f"{printable(line[0].upper() + line[1:])}.\n" for line in lines))
