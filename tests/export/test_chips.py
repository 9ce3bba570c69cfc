"""Exports on AVR and RISC-V, and the targets that are refused."""

import subprocess
import sys

import needs
import numpy as np
import pytest
from exports import assert_agrees, encoded, every_kind, model_of_every_kind
from synthetic import blobs

import pyclass
from pyclass.export import footprint

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
from tools.firmware import chips


def run_on(chip, exported, records):
    for command in chip:
        needs.program(command.split()[0])
    flags = [f"-D{part}" for part in footprint.spare_parts(exported.model._stored, False)]
    done = chips.run_export(chip, exported.folder, records, flags)
    assert done.failures == 0
    assert_agrees(exported.model, records, done.results)
    return done


def test_an_uno_scores_with_a_kilobyte_to_spare(export):
    table = blobs(10 * np.eye(4), 100, seed=0)[0]
    model = pyclass.fit(table, max_classes=4)
    assert model._stored.tables.n_classes == 4
    records = encoded(model, table)[::20]
    records[::3, 1] = np.nan
    records[1, 2] = -1e20
    assert run_on(chips.UNO, export(model), records).spare_ram >= 1024


@pytest.mark.parametrize("chip", [chips.MEGA, chips.RV32IMC], ids=["mega", "rv32imc"])
def test_every_kind_agrees_with_the_host(chip, export):
    model = model_of_every_kind()
    records = encoded(model, every_kind(24, gaps=0.1, seed=1))
    assert np.isnan(records).any()
    run_on(chip, export(model), records)


def test_a_mega_passes_the_vectors_of_a_window_and_a_stream(export):
    samples = np.random.default_rng(0).normal(size=(3000, 1)) + np.arange(3000)[:, None] / 10
    model = pyclass.fit_sequence(samples, window=16, classes=1, order=0)
    assert model._stored.drifts
    run_on(chips.MEGA, export(model), np.ones((1, len(model._stored.schema.columns)), np.float32))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("arm-none-eabi-gcc -mbig-endian", "little-endian"),
        ("avr-gcc -mmcu=atmega328p -DPC_DOUBLE", "64-bit double"),
        ("gcc -ffast-math", "-fno-fast-math"),
        ("gcc -ffinite-math-only", "-fno-fast-math"),
    ],
)
def test_a_target_that_cannot_work_is_refused(command, cause, export):
    compiler, *flags = command.split()
    source = export(model_of_every_kind()).folder / "pyclass.c"
    done = subprocess.run([needs.program(compiler), *flags, "-E", source], capture_output=True)
    assert done.returncode
    assert cause in done.stderr.decode()


def test_learning_on_avr_is_refused(export):
    source = b'#include "pyclass.h"\nint f(pc_learner *l) { return pc_learn_begin(l, 0, 0, 0, 0); }'
    command = [needs.program("avr-gcc"), "-mmcu=atmega2560", "-I.", "-xc", "-c", "-", "-olearn.o"]
    folder = export(model_of_every_kind()).folder
    done = subprocess.run(command, input=source, cwd=folder, capture_output=True)
    assert done.returncode
    assert b"cannot learn" in done.stderr
