"""A device carries context, limits, faulty labels and cycles."""

import numpy as np
import pandas as pd
import pytest
from exports import SANITIZERS, assert_agrees, assert_watches_alike, encoded, run

import pyclass

TIMED = """
#include "pyclass_model.h"
#include <stdio.h>
int main(void) {
    static pc_real record[1], probabilities[PC_MODEL_CLASSES], work[PC_MODEL_WORK];
    pc_model model;
    pc_result result;
    unsigned long seconds;
    if (pc_open(&model, pc_model_file, PC_MODEL_SIZE) != PC_OK)
        return 1;
    while (scanf("%lu %f", &seconds, record) == 2) {
        pc_score(&model, &result, probabilities, record, work);
        pc_explain(&model, &result, record, work);
        pc_check_time(&model, &result, record, (uint32_t)seconds);
        printf("%g\\n", (double)result.rarity);
    }
    return 0;
}
"""


def pump(count, seed):
    rng = np.random.default_rng(seed)
    load, mode = rng.normal(50, 9, count), rng.choice(["low", "high"], count)
    current = rng.normal(load / 10 + 3 * (mode == "high"), 0.1)
    return pd.DataFrame({"load": load, "mode": mode, "current": current, "flow": rng.normal(load)})


@pytest.mark.parametrize("is_log", [False, True])
def test_context_and_limits(is_log, export):
    rules = {"context": ["load", "mode"], "limits": {"flow": (30, 70)}}
    exported = export(pyclass.fit(pump(1500, 0), sequence=is_log, **rules))
    records = encoded(exported.model, pump(600, 1))
    records[100:120, 2] += 2
    records[::7, 0] = records[::11, 3] = np.nan
    answers = exported.answers(records, flags=(*SANITIZERS, "-DWATCH"))
    (assert_watches_alike if is_log else assert_agrees)(exported.model, records, answers)
    assert not answers["rarity"][records[:, 3] > 70].any()
    assert (answers["rarity"][100:120] < 0.001).mean() > 0.8
    run(exported.example(), "--check")


def test_a_label_that_is_a_fault(export):
    table = pump(600, 0)
    exported = export(pyclass.fit(table, labels="mode", alarm_on="high"))
    answers = exported.answers(encoded(exported.model, table))
    assert ((answers["rarity"] == 0) == (table["mode"] == "high")).all()
    run(exported.example(), "--check")


def test_firmware_passes_the_time(export, capfd):
    times, rng = pd.date_range("2026-02-02", periods=24 * 28, freq="h"), np.random.default_rng(0)
    kw = rng.normal(40 * ((times.day_of_week < 5) & (times.hour // 12 == 1))).round(2)
    exported = export(pyclass.fit(pd.DataFrame({"time": times, "kw": kw})))
    assert "call pc_check_time" in capfd.readouterr().err
    (exported.folder / "timed.c").write_text(TIMED)
    seconds, later = times.to_numpy("datetime64[s]").astype(int)[:168], rng.permutation(kw[:168])
    given = "".join(f"{at} {value}\n" for at, value in zip(seconds, later, strict=True))
    printed = run(exported.build("timed.c", "pyclass_model.c"), given=given.encode())
    records = ({"time": str(at), "kw": value} for at, value in zip(times, later, strict=False))
    expected = [exported.model.classify_one(record).rarity for record in records]
    np.testing.assert_allclose(np.array(printed.split(), float), expected, 0.01, 1e-30)
    assert 0.2 < np.mean(np.array(expected) < 0.001) < 0.6


def test_an_accepted_stretch(export):
    model, odd = pyclass.fit(pump(1500, 0)), pump(400, 1)
    odd["current"] += 9
    exported = export(model.accept(odd[:200]))
    odd.loc[300:, "current"] += 30
    records = encoded(model, odd[200:])
    answers = exported.answers(records, flags=tuple(SANITIZERS))
    assert_agrees(exported.model, records, answers)
    assert (answers["rarity"][:100] < 0.001).mean() < 0.1 and (answers["rarity"][100:] < 1e-6).all()
