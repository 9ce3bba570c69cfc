"""A device's trigger cuts the windows that the host's does."""

import needs
import numpy as np
import pandas as pd
import pytest
from exports import SANITIZERS, assert_same_csv, run

import pyclass
from pyclass.cli import main
from pyclass.pipeline.tables import table_for


@pytest.mark.parametrize("window", [20, 512])
def test_a_device_agrees_with_the_host(window, export, tmp_path):
    rng, time = np.random.default_rng(0), np.arange(121 * window)
    gains = np.where(time % (4 * window) // window == 2, 100, 1)
    gains[time % (8 * window) == window + window // 2] = 40  # This click is superseded.
    gains[:window] = 100
    gains[-2 * window :] = 1
    samples = pd.DataFrame(rng.normal([0, 900], 5 * gains[:, None]).round(), columns=["a", "b"])
    model = pyclass.fit(samples, window=window, trigger=True, classes=1)
    exported = export(model)
    program = exported.build(needs.CHECKOUT / "tests/export/push.c", flags=("-O0", *SANITIZERS))
    with table_for(samples, model._stored) as table:
        expected = np.array(table.read(0, table.n_rows))
    assert len(expected) >= 30
    for how in ([], ["int16"]):
        given = samples.to_numpy("<f4").tobytes()
        found = run(program, exported.folder / "pyclass_model.bin", *how, given=given)
        found = np.frombuffer(found, "<f4").reshape(expected.shape)
        np.testing.assert_allclose(found, expected, rtol=2e-3, atol=0.01)
    samples.to_csv(source := tmp_path / "samples.csv", index=False)
    assert main(["score", str(exported.file), str(source), "-o", str(tmp_path / "scores")]) == 0
    program = exported.build("example.c", "pyclass_model.c", "pyclass_check.c", flags=("-O0",))
    printed = run(program, given=source.read_bytes()).decode()
    assert_same_csv(printed, (tmp_path / "scores").read_text())
    assert b"pass" in run(program, "--check")
