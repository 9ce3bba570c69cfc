"""Map the classes of an image's pixels."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import pyclass
from pyclass.api.base import stored_of
from pyclass.api.images import ImageModel, class_map
from pyclass.cli import flags
from pyclass.cli.fit import conclude
from pyclass.cli.report import check_page
from pyclass.errors import PyclassError
from pyclass.formats.images import WRITTEN, Picture, read_image, write_image
from pyclass.outputs import MAP, MODEL, PAGE, check_outputs
from pyclass.report.colours import coloured


def configure(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("image", metavar="IMAGE", help=".npy, PNG, JPEG or TIFF")
    add("-o", "--output", metavar="LABELS", required=True, help="the class map: .npy, .png or .tif")
    add("--model", metavar="MODEL", help="use this model, and fit none")
    add("--save", metavar="MODEL", help="save the fitted model here")
    add("--html", metavar="FILE", help="write the fitted model's report as a page")
    add("--confidence", metavar="FILE", help="write the probability of each pixel's class")
    add("--preview", metavar="FILE", help="write the map in colour")
    add(
        "--pattern",
        choices=("typical", "likeliest"),
        help="in place of each pixel's likeliest class",
    )
    add("--no-data", type=float, metavar="VALUE", help="the value that stands for missing")
    add("--no-spatial", action="store_true", help="ignore neighbours")
    flags.add_clusters(parser)
    flags.add_search(
        parser, "classes", "max_classes", "covariance", "hierarchy", "time_limit", "seed", "threads"
    )


def run(arguments: Namespace) -> int:
    _check_outputs(arguments)
    picture, status = read_image(arguments.image, arguments.no_data), 0
    if arguments.model:
        model = pyclass.load(arguments.model)
    else:
        options: dict[str, Any] = {
            "spatial": not arguments.no_spatial,
            "progress": sys.stderr.isatty(),
        }
        model = pyclass.fit_image(picture.pixels, **options, **flags.search(arguments))
        status = conclude(model, arguments.save, arguments.html, arguments.overwrite)
    model = model.clustered() if arguments.clusters else model
    if not isinstance(model, ImageModel):
        raise PyclassError(f"{arguments.model}: not a model of an image; make one with --save")
    if arguments.confidence or not arguments.pattern:
        labels, confidence = class_map(model, picture.pixels)
    if arguments.pattern:
        labels = model.pattern(picture.pixels, arguments.pattern, arguments.seed or 0)
    _write_labels(arguments.output, labels, picture)
    if arguments.confidence:
        _write_confidence(arguments.confidence, confidence, picture)
    if arguments.preview:
        write_image(arguments.preview, coloured(labels, stored_of(model)), tags=picture.tags)
    return status


def _check_outputs(arguments: Namespace) -> None:
    images = list(filter(None, (arguments.output, arguments.confidence, arguments.preview)))
    for path in images:
        if Path(path).suffix.lower() not in WRITTEN:
            raise PyclassError(f"{path}: give a name that ends in {', '.join(WRITTEN)}")
    outputs = [*((path, MAP) for path in images), (arguments.save, MODEL), (arguments.html, PAGE)]
    check_outputs(outputs, [arguments.image, arguments.model], arguments.overwrite)
    check_page(arguments.html)
    if arguments.model and (
        arguments.save
        or arguments.html
        or arguments.no_spatial
        or flags.search(arguments).keys() - {"seed"}
    ):
        raise PyclassError(
            "--model fits nothing, so leave out --save, --html and the search's flags"
        )


def _write_labels(path: str, labels: NDArray[Any], picture: Picture) -> None:
    """No data is -1 in .npy, and otherwise the largest value that a pixel can hold."""
    if path.lower().endswith(".npy"):
        write_image(path, labels.astype(np.int16))
    else:
        dtype = np.uint8 if labels.max() < 255 else np.uint16
        write_image(path, labels.astype(dtype), np.iinfo(dtype).max, picture.tags)


def _write_confidence(path: str, confidence: NDArray[Any], picture: Picture) -> None:
    if path.lower().endswith(".png"):
        write_image(path, np.nan_to_num(confidence * 255).round().astype(np.uint8))
    else:
        write_image(path, confidence.astype(np.float32), np.nan, picture.tags)
