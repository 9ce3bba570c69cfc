"""Writing a file so that a crash or a full disk leaves the previous one whole."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from pyclass.errors import PyclassError


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete and on disk."""
    if not isinstance(path, str | os.PathLike):
        raise PyclassError(f"cannot write to {path!r}; give a path")
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
        try:
            with draft.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            with suppress(FileNotFoundError):
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(target.parent)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise PyclassError(f"{path}: cannot write: {error.strerror or error}") from error


@contextmanager
def sole_writer(path: str) -> Iterator[None]:
    """Keep other such writers from `path`, and remove the drafts that a killed one left.

    The lock is on a file beside it, as `path` itself is replaced. It ends with the process.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        yield
        return
    lock = target.with_name(f".{target.name}.lock")
    try:
        held = _lock(lock)
    except BlockingIOError:
        raise PyclassError(
            f"{path}: another learner is writing it; stop that one, or write to another file"
        ) from None
    except OSError:  # a full disk, or one without locks, need not stop the learning
        held = None
    try:
        draft = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{8}}\.tmp")
        with suppress(OSError):
            for file in target.parent.iterdir():
                if draft.fullmatch(file.name):
                    file.unlink()
        yield
    finally:
        if held:
            with held, suppress(OSError):
                lock.unlink()


def _lock(path: Path) -> BinaryIO | None:
    if sys.platform == "win32":
        return None
    import fcntl

    while True:
        with ExitStack() as stack, suppress(FileNotFoundError):
            if not path.parent.is_dir():
                return None
            file = stack.enter_context(path.open("ab"))
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            if os.path.samestat(path.stat(), os.fstat(file.fileno())):  # else its holder just left
                stack.pop_all()
                return file


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
