"""Building a program for a board, and running it under QEMU."""

from __future__ import annotations

import re
import subprocess
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

HERE = Path(__file__).resolve().parent
RESULT = np.dtype(
    [(name, "<i4") for name in ("label", "index", "cause")]
    + [(name, "<f4") for name in ("probability", "surprise", "rarity", "misfit")]
    + [("component", "<i4"), ("test", "<i4"), ("forecast", "<f4")]
)
_LINK = "-nostartfiles --specs=nano.specs -ffunction-sections -fdata-sections -Wl,--gc-sections"
_STRICT = "-std=gnu99 -Wall -Wextra -Werror -pedantic -Wdouble-promotion -Wvla"
_QEMU = (
    "-nic none -display none -monitor none -serial none -semihosting-config enable=on,target=native"
)
_UNWANTED = re.compile(r"_?(malloc|calloc|realloc|free|sbrk)(_r)?|__aeabi_(c?d\w+|\w+2d)")
_INPUTS = """
.section .inputs, "a"
.global input_count, input_records, input_model, input_model_size
.balign 4
input_count: .word {count}
input_model_size: .word {size}
input_records: .incbin "records.bin"
.byte 0
input_model: .incbin "model.bin"
"""


class Board(NamedTuple):
    name: str
    machine: str
    flags: str
    ticks: float  # of SysTick, for an instruction
    shift: int = 10  # an instruction takes 2 to this many nanoseconds

    def for_long_calls(self) -> Board:
        """SysTick wraps within a million instructions. This counts 64 times as far, less finely."""
        return self._replace(ticks=self.ticks / 64, shift=self.shift - 6)


M4F = Board("Cortex-M4F", "mps2-an386", "-mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard", 25.6)
M0 = Board("Cortex-M0", "microbit", "-mcpu=cortex-m0", 16.384)


class Run(NamedTuple):
    board: Board
    code: int  # all of flash but the model and the records: start-up, libm and libgcc too
    unwanted: list[str]  # the allocator and software doubles, where they are linked
    reports: dict[str, bytes]

    @property
    def ram(self) -> int:
        return int.from_bytes(self.reports["m"], "little")

    @property
    def results(self) -> NDArray[Any]:
        return np.frombuffer(self.reports["r"], RESULT)

    def instructions(self, step: str = "score") -> NDArray[Any]:
        """For each record, to score, explain, watch or learn, or to push its samples."""
        return np.round(np.frombuffer(self.reports[step[0]], "<u4") / self.board.ticks)


def run_export(
    board: Board,
    folder: Path,
    records: NDArray[Any],
    flags: Sequence[str],
    main: str = "run_pyclass.c",
) -> Run:
    """The model goes as data, to an odd address."""
    sources = [HERE / main, *sorted(folder.glob("*.c"))]
    model = (folder / "pyclass_model.bin").read_bytes()
    return run(board, folder, [*_STRICT.split(), *flags, *sources], records, model)


def run(
    board: Board, folder: Path, arguments: Sequence[Any], records: NDArray[Any], model: bytes = b""
) -> Run:
    def call(*command: Any) -> str:
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=120)
        if done.returncode:
            raise RuntimeError(f"{command[0]} gave {done.returncode}: {done.stderr[-3000:]}")
        return done.stdout + done.stderr

    (folder / "records.bin").write_bytes(records.astype("<f4").tobytes())
    (folder / "model.bin").write_bytes(model)
    (folder / "inputs.s").write_text(_INPUTS.format(count=len(records), size=len(model)))
    target = [*board.flags.split(), "-mthumb", *_LINK.split(), "-T", HERE / "board.ld", "-I."]
    call("arm-none-eabi-gcc", *target, *arguments, HERE / "board.c", "inputs.s", "-lm", "-oimage")
    sections = re.findall(r"^\.(\S+) +(\d+)", call("arm-none-eabi-size", "-A", "image"), re.M)
    code = sum(int(size) for name, size in sections if name in ("text", "ARM.exidx", "data"))
    unwanted = list(filter(_UNWANTED.fullmatch, call("arm-none-eabi-nm", "image").split()))
    machine = "-M", board.machine, "-icount", f"shift={board.shift}"
    printed = call("qemu-system-arm", *machine, *_QEMU.split(), "-kernel", "image")
    return Run(board, code, unwanted, reports_in(printed))


def reports_in(printed: str) -> dict[str, bytes]:
    """The bytes that a program printed after each letter."""
    reports: dict[str, bytes] = defaultdict(bytes)
    for letter, digits in re.findall(r"^([a-z])([0-9a-f]+)$", printed, re.M):
        reports[letter] += bytes.fromhex(digits)
    return dict(reports)
