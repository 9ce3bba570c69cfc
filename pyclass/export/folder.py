"""The files of an export."""

from __future__ import annotations

from pathlib import Path

import msgpack

from pyclass.errors import PyclassError
from pyclass.export import amalgam, model_source, vectors
from pyclass.export.prefix import with_prefix
from pyclass.export.targets import C_STAMP, SCRIPT_STAMP
from pyclass.files import replacing
from pyclass.mixture.envelope import is_sealed
from pyclass.mixture.stored import StoredModel


def contents(
    model: StoredModel,
    file: bytes,
    learning: bool,
    rounding_error: float,
    prefix: str | None = None,
) -> dict[str, bytes]:
    """`file` is the model, stripped for a device."""
    sources = {
        "pyclass_model.h": model_source.header(model, file, learning),
        "pyclass_model.c": model_source.source(model, file),
        "pyclass_check.c": vectors.self_check(model.tables, rounding_error, model.n_spares)
        + vectors.window_check(model),
        "example.c": model_source.example(model),
    }
    sources = {with_prefix(name, prefix): with_prefix(c, prefix) for name, c in sources.items()}
    sources |= {"pyclass.h": amalgam.header(), "pyclass.c": amalgam.library()}
    stamped = {name: C_STAMP + text.encode() for name, text in sources.items()}
    return stamped | {with_prefix("pyclass_model.bin", prefix): file}


def write(folder: Path, files: dict[str, bytes]) -> None:
    """Writes nothing if that would replace a file that no export wrote."""
    try:
        for path in map(folder.joinpath, files):
            if path.exists() and not _is_exported(path):
                raise PyclassError(
                    f"{path}: it is not from an earlier export; move it, or give another folder"
                )
        for path in map(folder.joinpath, files):
            path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PyclassError(
            f"{folder}: cannot export there: {error.strerror}; give another folder"
        ) from error
    for name, data in files.items():
        with replacing(folder / name) as file:
            file.write(data)


def _is_exported(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(len(C_STAMP))
    # A whole model has its schema where one that was stripped for a device has its tables.
    stripped = is_sealed(head, "model") and msgpack.packb("tables") in head
    return stripped or head.startswith((C_STAMP.rstrip(), SCRIPT_STAMP.rstrip()))
