"""Write a model, and the code that scores from it, as C for a device."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from dataclasses import replace

from pyclass.api.arguments import whole
from pyclass.cli import flags
from pyclass.cli.console import say, say_note, show
from pyclass.errors import PyclassError
from pyclass.export import footprint
from pyclass.export.prefix import check_prefix
from pyclass.mixture.bounds import loosely_bounded
from pyclass.mixture.envelope import checksum, read_sealed
from pyclass.mixture.file import device_bytes, from_bytes, label_bytes, version_of
from pyclass.mixture.spares import with_spare_classes, without_chain
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.update import require_learnable

_MOST_SPARES = 64  # a forced merge prices every pair


def configure(parser: ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    parser.add_argument("folder", metavar="FOLDER")
    parser.add_argument("--learn", action="store_true", help="keep what a device needs to learn")
    parser.add_argument(
        "--spare-classes", type=int, metavar="N", help="with --learn: room to find new ones"
    )
    parser.add_argument("--prefix", metavar="NAME", help="for several models in one program")
    parser.add_argument("--vectors", action="store_true", help="put test vectors in the model")
    parser.add_argument(
        "--for", dest="target", choices=("arduino", "cmake"), help="lay it out for a build system"
    )
    flags.add_clusters(parser)


def run(arguments: Namespace) -> None:
    from pyclass.export import folder, precision, preparing, targets, vectors

    if arguments.prefix is not None:
        check_prefix(arguments.prefix)
    if arguments.clusters and arguments.learn:
        raise PyclassError(
            "--clusters does not go with --learn, as a device's updates must match a saved model; "
            "save model.clustered() from Python, and export that"
        )
    data, learning = read_sealed(arguments.model, "model"), arguments.learn
    model = from_bytes(data, arguments.model)
    model = model.clustered() if arguments.clusters else model
    advice = preparing.Preparing(model).note()
    if arguments.spare_classes is not None:
        if not learning:
            raise PyclassError("--spare-classes are for a device to fill; give --learn too")
        n_spares = whole("--spare-classes", arguments.spare_classes, most=_MOST_SPARES)
        if model.mixture.coupling and model.kind == "sequence":
            say_note("the Markov chain is left out, as it cannot know the classes to come")
            model = without_chain(model)
    if learning:
        require_learnable(model, arguments.model)
        bounds, model = model.tables.bounds, model.classes_alone()
        if not arguments.spare_classes:  # With spares, a device may find its classes anywhere.
            model = replace(model, tables=loosely_bounded(model.tables, bounds))
    precision.require_range(model, learning)
    rounding = precision.rounding(model)
    model = with_spare_classes(model, n_spares) if arguments.spare_classes else model
    tests = vectors.carried(model, rounding.error) if arguments.vectors else None
    file = device_bytes(model, learning, checksum(data), tests)
    files = folder.contents(model, file, learning, rounding.error, arguments.prefix)
    files = targets.arrange(arguments.target, files, model, arguments.prefix)
    folder.write(arguments.folder, files, arguments.model, arguments.overwrite)
    for warning in rounding.warnings:
        say(f"warning: {warning}")
    if model.kind == "image":
        say_note("a device scores each pixel alone, without its neighbours")
    if model.windowing:
        say_note(
            "the model takes raw samples, so call pc_push, and score each record that it fills"
        )
    if model.tables.drift.size:
        say_note("the readings drift, so call pc_watch: pc_explain judges each record alone")
    if model.tables.habits.size:
        say_note("the readings follow a cycle, so call pc_check_time too, with the local time")
    if model.fleet:
        say_note("a device is judged as one of the fleet, without its own offsets")
    if model.schema.dialect.pivot:
        say_note("a device takes no long table, so give it each sensor's latest value")
    if advice:
        say_note(advice)
    show(_needs(model, len(file), learning))


def _needs(model: StoredModel, size: int, learning: bool) -> str:
    purpose = "to learn" if learning else "to score"
    code = footprint.code_bytes(model, learning) // 1024
    lines = [
        f"Flash: {size:,} bytes for the model, and at most "
        f"{code} KB of Cortex-M4F code {purpose} with every type of column.",
        f"RAM: at most {footprint.ram_bytes(model, learning):,} bytes {purpose}, with the stack.",
    ]
    if parts := footprint.spare_parts(model, learning):
        lines.append("For less code, this model allows: " + " ".join(f"-D{p}" for p in parts))
    if small := label_bytes(model):
        spared = 4 * (model.tables.score_work - footprint.label_work(model))
        lines.append(
            "To name labels alone, with no surprise or rarity, add -DPC_WITHOUT_ALARMS: the model "
            f"then takes {len(small):,} bytes of flash, and {spared:,} fewer of RAM."
        )
    if version_of(model) > 2:
        lines.append("To update firmware from before pyclass 1.2, replace its library too.")
    return "\n".join(lines) + "\n"
