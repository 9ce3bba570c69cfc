"""Fold what devices have learnt into the model that they started from."""

from argparse import ArgumentParser, Namespace

from pyclass.api.base import Model
from pyclass.api.checkpoints import save_successor
from pyclass.cli.console import say, say_note, show
from pyclass.errors import PyclassError
from pyclass.files import sole_writer
from pyclass.mixture.ancestry import Ancestry
from pyclass.mixture.envelope import checksum, read_sealed
from pyclass.mixture.file import from_bytes
from pyclass.mixture.spares import without_chain
from pyclass.mixture.update import read_update, require_learnable
from pyclass.online.fleet import merge_updates
from pyclass.outputs import MODEL, check_outputs
from pyclass.report.wording import counted


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("updates", nargs="+", metavar="UPDATE", help="from pc_write_update")
    parser.add_argument("-o", "--output", metavar="MODEL", required=True, help="save the new model")


def run(arguments: Namespace) -> None:
    check_outputs([(arguments.output, MODEL)], arguments.updates, arguments.overwrite)
    with sole_writer(arguments.output):  # Of two merges at once, one would be lost.
        _merge(arguments)


def _merge(arguments: Namespace) -> None:
    data = read_sealed(arguments.model, "model")
    model, updates = from_bytes(data, arguments.model), list(map(read_update, arguments.updates))
    if model.kind == "sequence" and all(update.heirs for update in updates):
        model = without_chain(model)  # as the devices had it
    require_learnable(model, arguments.model)
    ancestry = Ancestry.read(data, arguments.model)
    for update in updates:
        if update.model not in ancestry.tags:
            raise PyclassError(
                f"{update.path}: the update is of another model ({update.model:08x}), not of "
                f"{arguments.model} ({checksum(data):08x}); merge it into the one that it came from"
            )
    merged, ancestry, events, used = merge_updates(model, ancestry, updates)
    for update in updates:
        if any(update is kept for kept in used):
            continue
        if update.run in ancestry.settled:
            say_note(
                f"{update.path} is left out, as its run was merged before other devices took "
                "the result; give its device the new model"
            )
        else:
            say_note(f"{update.path} is left out, as another update holds all its records")
    save_successor(arguments.output, Model(merged), arguments.model, ancestry)
    for event in events:
        say(str(event))
    if skipped := sum(update.skipped for update in used):
        say_note(f"the devices skipped {counted(skipped, 'record')} that fitted no class")
    added = counted(merged.n_records - model.n_records, "record")
    show(f"{added} from {counted(len(used), 'update')}; {counted(len(merged.numbers), 'class')}.\n")
