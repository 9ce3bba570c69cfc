"""Set a model's alarms from later records that are known to be normal."""

from argparse import ArgumentParser, Namespace

import pyclass
from pyclass.api.checkpoints import save_successor
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.envelope import read_sealed
from pyclass.outputs import MODEL, check_outputs


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("source", nargs="+", metavar="SOURCE", help="files, or - for stdin")
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="save the new model")


def run(arguments: Namespace) -> None:
    check_outputs([(arguments.output, MODEL)], arguments.source, arguments.overwrite)
    ancestry = Ancestry.read(read_sealed(arguments.model, "model"), arguments.model)
    calibrated = pyclass.load(arguments.model).calibrate(arguments.source)
    save_successor(arguments.output, calibrated, arguments.model, ancestry)
