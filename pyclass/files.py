"""Writing a file so that a crash or a full disk leaves the previous one whole."""

import errno
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from pyclass.errors import PyclassError
from pyclass.system import is_broken_pipe, replace


@contextmanager
def naming_errors(name: str | os.PathLike[str]) -> Iterator[None]:
    """Turn a failed write into an error that names the file. A broken pipe stays one."""
    try:
        yield
    except OSError as error:
        if is_broken_pipe(error):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise PyclassError(f"{name}: cannot write: {error.strerror or error}") from error


@contextmanager
def replacing(path: str | os.PathLike[str], private: bool = False) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete and on disk.

    It keeps the earlier file's permissions, unless it is `private` to its owner.
    """
    target = Path(path)
    with naming_errors(path):
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            with target.open("wb") as stream:
                yield stream
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name}.{os.urandom(4).hex()}.tmp")
        earlier = target.stat().st_mode if target.exists() and not private else None
        opener = partial(os.open, mode=0o600 if private or earlier else 0o666)
        try:
            with open(draft, "xb", opener=opener) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if earlier:
                draft.chmod(earlier)
            replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
        _sync_folder(target.parent)


@contextmanager
def sole_writer(path: str | os.PathLike[str]) -> Iterator[None]:
    """Keep other writers from `path`, and remove the drafts that a killed one left.

    The lock is on a file beside it, as `path` itself is replaced. It ends with the process.
    """
    from filelock import FileLock, Timeout

    target, lock = Path(path).resolve(), _lock_of(path)
    draft = re.compile(rf"\.{re.escape(target.name)}\.[0-9a-f]{{8}}\.tmp")
    with ExitStack() as stack:
        try:
            if target.is_file() or not target.exists():
                stack.enter_context(FileLock(lock, blocking=False))
                stack.callback(_remove, lock)  # It goes while it is held, so no other holds it.
                for file in target.parent.iterdir():
                    if draft.fullmatch(file.name):
                        _remove(file)
        except Timeout:
            raise PyclassError(
                f"{path}: another learner or scorer is writing it; stop that, or use another file"
            ) from None
        except OSError:  # A full disk, or one without locks, need not stop the learning.
            pass
        yield


def check_unlocked(path: str | os.PathLike[str]) -> None:
    """Refuse a path that a running learner or scorer holds."""
    if os.path.exists(_lock_of(path)):  # noqa: PTH110 - Path raises if the name is too long.
        with sole_writer(path):
            pass


def _lock_of(path: str | os.PathLike[str]) -> Path:
    target = Path(os.path.realpath(path))
    return target.with_name(f".{target.name}.lock")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every system can sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
