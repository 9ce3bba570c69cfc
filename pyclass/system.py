"""What Windows does differently with files, pipes and the console."""

import errno
import os
import select
import shlex
import sys
import time
from pathlib import Path

if sys.platform == "win32":
    import ctypes
    import msvcrt
    import threading
    from ctypes import wintypes

    _READ, _WRITE, _SHARE_ALL, _OPEN_EXISTING, _OPEN_ALWAYS = 1 << 31, 1 << 30, 7, 3, 4
    _LONGEST_NAP_SECONDS = 0.01
    _BUSY_SECONDS = 2.0  # A virus scanner or a reader may hold a file open for this long.

    _kernel32 = ctypes.WinDLL("kernel32", use_last_error=True)
    _kernel32.CreateFileW.restype = wintypes.HANDLE
    _seeking = threading.Lock()

    def open_shared(path: str | os.PathLike[str], flags: int) -> int:
        """Open a file to read or append, and leave others free to rename or delete it."""
        if "\0" in os.fspath(path):
            raise ValueError("embedded null byte")
        access, how = (_WRITE, _OPEN_ALWAYS) if flags & os.O_APPEND else (_READ, _OPEN_EXISTING)
        handle = _kernel32.CreateFileW(
            os.fspath(path), wintypes.DWORD(access), _SHARE_ALL, None, how, 0, None
        )
        if handle == wintypes.HANDLE(-1).value:
            raise OSError(None, ctypes.FormatError(), os.fspath(path), ctypes.get_last_error())
        return msvcrt.open_osfhandle(handle, flags & (os.O_APPEND | os.O_NOINHERIT))

    def read_at(descriptor: int, size: int, offset: int) -> bytes:
        with _seeking:
            place = os.lseek(descriptor, 0, os.SEEK_CUR)
            os.lseek(descriptor, offset, os.SEEK_SET)
            data = os.read(descriptor, size)
            os.lseek(descriptor, place, os.SEEK_SET)
        return data

    def read_into(descriptor: int, buffer: memoryview, offset: int) -> int:
        data = read_at(descriptor, len(buffer), offset)
        buffer[: len(data)] = data
        return len(data)

    def is_readable(descriptor: int, seconds: float) -> bool:
        """Wait up to `seconds` for a pipe to have bytes or end. Other files are always ready."""
        handle, waiting = wintypes.HANDLE(msvcrt.get_osfhandle(descriptor)), wintypes.DWORD()
        began = time.perf_counter()
        while _kernel32.PeekNamedPipe(handle, None, 0, None, ctypes.byref(waiting), None):
            waited = time.perf_counter() - began
            if waiting.value or waited >= seconds:
                return bool(waiting.value)
            time.sleep(min(round(waited / 4, 3), _LONGEST_NAP_SECONDS))
        return True

    def replace(draft: Path, target: Path) -> None:
        """Rename `draft` to `target`, and retry while another process has the target open."""
        deadline = time.monotonic() + _BUSY_SECONDS
        while True:
            try:
                draft.replace(target)
                return
            except PermissionError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_LONGEST_NAP_SECONDS)

    def quote(word: str) -> str:
        """Quote a word with double quotes, which both cmd and PowerShell understand."""
        return word if shlex.quote(word) == word else '"' + word.replace('"', '""') + '"'

else:
    read_at, quote = os.pread, shlex.quote

    def open_shared(path: str | os.PathLike[str], flags: int) -> int:
        return os.open(path, flags, 0o666)

    def read_into(descriptor: int, buffer: memoryview, offset: int) -> int:
        return os.preadv(descriptor, [buffer], offset)

    def is_readable(descriptor: int, seconds: float) -> bool:
        return bool(select.select([descriptor], [], [], seconds)[0])

    def replace(draft: Path, target: Path) -> None:
        draft.replace(target)


def is_broken_pipe(error: BaseException) -> bool:
    """Tell whether a write failed because its reader has gone, which Windows calls EINVAL."""
    invalid = isinstance(error, OSError) and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or (invalid and sys.platform == "win32")
