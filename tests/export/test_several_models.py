"""Several models in one program, and one model in place of another."""

import subprocess
from dataclasses import replace

import msgpack
import needs
import numpy as np
import pytest
from exports import STRICT, model_with_drift, run, two_groups
from synthetic import blobs

import pyclass
from pyclass.cli import main
from pyclass.mixture.envelope import with_entries
from pyclass.mixture.file import fingerprint

BOTH = """#include "fan_model.h"
#include "pump_model.h"
#include "pump_model.h"
#include "pyclass_model.h"
#include <stdio.h>
int main(void) {
    pc_model fan, pump;
    pc_real probabilities[FAN_MODEL_CLASSES + PUMP_MODEL_CLASSES];
    pc_real work[FAN_MODEL_WORK + PUMP_MODEL_WORK];
    printf("%d %d %d %s", FAN_MODEL_COLUMNS, PUMP_MODEL_COLUMNS, PC_MODEL_COLUMNS,
           pump_model_columns[PUMP_COLUMN_PC_MODEL_FILE].name.text);
    return pc_open(&fan, fan_model_file, FAN_MODEL_SIZE) ||
           pc_open(&pump, pump_model_file, PUMP_MODEL_SIZE) ||
           fan_self_check(&fan, probabilities, work) || pump_self_check(&pump, probabilities, work);
}
"""
RECEIVER = """#include "pyclass_model.h"
#include <stdio.h>
static unsigned char page[1 << 16];
static pc_real record[64], probabilities[64], state[1024], work[4096], memory[8192];
static void print(void *file, const void *bytes, size_t size) { fwrite(bytes, 1, size, file); }
int main(void) {
    pc_model model;
    pc_learner learner;
    if (pc_open(&model, page, fread(page, 1, sizeof page, stdin)))
        return puts("refused") < 0;
    printf("%d %d\\n", pc_fingerprint(&model) == PC_MODEL_FINGERPRINT,
           pc_check_vectors(&model, record, probabilities, state, work));
    if (pc_learn_begin(&learner, &model, memory, sizeof memory, 0) == PC_OK) {
        pc_write_update(&learner, print, stdout, 1, 1);
        pc_save(&learner, NULL, print, stdout, 1);
    }
    return 0;
}
"""


@pytest.fixture(scope="module")
def fan():
    return pyclass.fit(two_groups(100))


def export_again(exported, *flags, folder=None):
    folder = folder or exported.folder
    assert main(["export", str(exported.file), str(folder), *flags]) == 0


def test_prefixed_exports_share_a_folder_and_a_program(export, fan):
    plain, pump = export(fan), export(pyclass.fit({"pc_model_file": two_groups(100)[:, 1]}))
    export_again(plain, "--prefix", "fan")
    export_again(pump, "--prefix", "pump", "--learn", "--spare-classes", "1", folder=plain.folder)
    assert len(list(plain.folder.glob("*_model.bin"))) == 3
    (plain.folder / "main.c").write_text(BOTH)
    sources = [path for path in plain.folder.glob("*.c") if path.name != "pyclass.c"]
    assert run(plain.build(*sources)) == b"3 1 3 pc_model_file"


def test_two_unprefixed_headers_are_an_error(export, fan):
    first, second = export(fan), export(pyclass.fit(two_groups(100, seed=1)))
    for other, clashes in ((first, False), (second, True)):
        text = "".join(f'#include "{e.folder}/pyclass_model.h"\n' for e in (first, other))
        command = [needs.program("gcc"), *STRICT, "-fsyntax-only", "-xc", "-"]
        done = subprocess.run(command, input=text, capture_output=True, text=True)
        assert bool(done.returncode) == ("its own --prefix" in done.stderr) == clashes


@pytest.mark.parametrize("prefix", ["", "2nd", "a-b", "../a", "é", "a\n", "pc", "pyclass"])
def test_an_unusable_prefix_is_refused(prefix, fan, tmp_path, capfd):
    fan.save(tmp_path / "model")
    assert main(["export", str(tmp_path / "model"), str(tmp_path / "c"), "--prefix", prefix]) == 1
    assert "--prefix" in capfd.readouterr().err
    assert not (tmp_path / "c").exists()


def test_firmware_checks_a_model_sent_as_data(export, fan):
    firmware = export(fan, learn=True)
    (firmware.folder / "main.c").write_text(RECEIVER)
    program = firmware.build("main.c")

    def sent(model, *flags):
        export_again(exported := export(model), *flags)
        return (exported.folder / "pyclass_model.bin").read_bytes()

    own = (firmware.folder / "pyclass_model.bin").read_bytes()
    stored = run(program, given=own)  # with an update and a saved state
    assert stored.startswith(b"1 -2\n") and own[-4:] in stored
    for padding in (b"\xff", b"\0"):
        assert run(program, given=own + 999 * padding) == stored
        assert run(program, given=own[:-9] + 999 * padding) == b"refused\n"

    refit = sent(pyclass.fit(two_groups(100, seed=1)), "--vectors")
    assert run(program, given=refit) == b"1 0\n"
    assert run(program, given=sent(model_with_drift(0), "--vectors")) == b"0 0\n"
    tables = msgpack.unpackb(refit)["tables"]
    tables["single"]["rows"] = msgpack.unpackb(own)["tables"]["single"]["rows"]
    changed = b"".join(with_entries(refit, "model", {"tables": tables}))
    assert int(run(program, given=changed).split()[1]) > 0


def test_the_fingerprint_follows_what_a_record_means():
    stored = pyclass.fit({"a": two_groups(60)[:, 1], "b": ["x", "y"] * 30})._stored
    a, b = stored.schema.columns

    def of(*columns):
        return fingerprint(replace(stored, schema=replace(stored.schema, columns=columns)))

    others = replace(a, name="c"), replace(a, kind="positive")
    turned = replace(b, categories=b.categories[::-1])
    assert len({of(a, b), of(b, a), of(a, turned), *(of(other, b) for other in others)}) == 5
    assert of(replace(a, precision=7.0), b) == of(a, b)


@pytest.mark.parametrize("fitter", [pyclass.fit, pyclass.fit_sequence])
def test_a_refit_keeps_the_numbers(fitter, tmp_path):
    centres = np.array([[0.0, 0], [20, 0], [0, 20], [20, 20], [40, 40]])

    def fit(sizes, **options):
        values = np.vstack([blobs([c], n, seed=n)[0] for c, n in zip(centres, sizes, strict=False)])
        labels = np.repeat(["idle", "busy", None, None, None][: len(sizes)], sizes).tolist()
        return fitter(values, labels=labels, **options)

    old = fit([160, 120, 80, 40])
    fit([40, 80, 120, 160, 200], start=old).save(tmp_path / "new")
    new = pyclass.load(tmp_path / "new")
    assert new._stored.labels == old._stored.labels == {0: "idle", 1: "busy"}
    assert new._stored.numbers == (0, 1, 2, 3, 4)
    assert new._stored.mixture.weights == pytest.approx([40, 80, 120, 160, 200], abs=2)
