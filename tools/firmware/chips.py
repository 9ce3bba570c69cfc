"""Building an export for AVR or RISC-V, and running it under an emulator."""

from __future__ import annotations

import re
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pyclass.export import literals
from tools.firmware.boards import HERE, RESULT, reports_in

_FLAGS = "-std=c99 -Os -Wall -Wextra -Werror -ffunction-sections -fdata-sections -Wl,--gc-sections"
_COLOUR = re.compile(r"\x1b\[\d+m")


class Chip(NamedTuple):
    compiler: str
    emulator: str


UNO = Chip("avr-gcc -mmcu=atmega328p", "simavr -m atmega328p -f 16000000")
MEGA = Chip("avr-gcc -mmcu=atmega2560", "simavr -m atmega2560 -f 16000000")
RV32IMC = Chip(
    "riscv64-unknown-elf-gcc -march=rv32imc -mabi=ilp32 --specs=picolibc.specs -nostartfiles "
    "-Wl,--no-relax",  # as nothing sets the global pointer
    "qemu-riscv32",
)


class Run(NamedTuple):
    failures: int  # of the self-check; or, if negative, what pc_open returned
    results: NDArray[Any]
    spare_ram: int  # on AVR


def run_export(chip: Chip, folder: Path, records: NDArray[Any], flags: Sequence[str] = ()) -> Run:
    values = literals.fill_lines(map(literals.real, records.ravel().tolist()))
    (folder / "records.h").write_text(f"static const pc_real RECORDS[] PC_FLASH = {values};\n")
    sources = [HERE / "run_chip.c", *sorted(folder.glob("pyclass*.c"))]
    image = folder / "image.elf"
    _call(*f"{chip.compiler} {_FLAGS}".split(), *flags, "-I", folder, *sources, "-lm", "-o", image)
    reports = reports_in(emulate(chip, image))
    return Run(
        int(np.frombuffer(reports["f"], "<i4")[0]),
        np.frombuffer(reports.get("r", b""), RESULT),
        int.from_bytes(reports.get("m", b""), "little"),
    )


def emulate(chip: Chip, image: Path) -> str:
    """What a program prints. simavr colours it, and shows the end of each line as dots."""
    printed = _COLOUR.sub("", _call(*chip.emulator.split(), image))
    return re.sub(r"\.+$", "", printed, flags=re.MULTILINE)


def _call(*command: Any) -> str:
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    if done.returncode:
        raise RuntimeError(f"{command[0]} gave {done.returncode}: {done.stderr[-3000:]}")
    return done.stdout + done.stderr
