"""The files of an export."""

from __future__ import annotations

import os
from contextlib import ExitStack, suppress
from pathlib import Path

from pyclass.errors import PyclassError
from pyclass.export import amalgam, model_source, vectors
from pyclass.export.prefix import with_prefix
from pyclass.export.targets import C_STAMP
from pyclass.files import replacing
from pyclass.mixture.stored import StoredModel
from pyclass.outputs import EXPORT, check_outputs


def contents(
    model: StoredModel,
    file: bytes,
    learning: bool,
    rounding_error: float,
    prefix: str | None = None,
) -> dict[str, bytes]:
    """Return an export's files by name. `file` is the model file, stripped for a device."""
    sources = {
        "pyclass_model.h": model_source.header(model, file, learning),
        "pyclass_model.c": model_source.source(model, file),
        "pyclass_check.c": vectors.self_check(model, rounding_error) + vectors.window_check(model),
        "example.c": model_source.example(model),
    }
    sources = {with_prefix(name, prefix): with_prefix(c, prefix) for name, c in sources.items()}
    sources |= {"pyclass.h": amalgam.header(), "pyclass.c": amalgam.library()}
    stamped = {name: C_STAMP + text.encode() for name, text in sources.items()}
    return stamped | {with_prefix("pyclass_model.bin", prefix): file}


def write(folder: str, files: dict[str, bytes], source: str, overwrite: bool) -> None:
    """Write all the files or none. `source` is the model's path."""
    paths = [os.path.join(folder, name) for name in files]  # noqa: PTH118 - Path would mar a URL.
    check_outputs([(path, EXPORT) for path in paths], [source], overwrite)
    with ExitStack() as undo:
        try:
            for new in sorted({up for path in paths for up in Path(path).parents}):
                if not new.is_dir():
                    new.mkdir()
                    undo.callback(_remove_folder, new)
        except OSError as error:
            raise PyclassError(
                f"{folder}: cannot export there: {error.strerror}; give another folder"
            ) from error
        with ExitStack() as drafts:  # No draft takes its place until every one is on disk.
            for path, data in zip(paths, files.values(), strict=True):
                file = drafts.enter_context(replacing(path))
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        undo.pop_all()


def _remove_folder(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
