"""What the layout of a tile must not show through."""

import numpy as np
import pytest
from kernel_cases import GROUPS, case, draw, fit, layout_of

from pyclass.kernel.passes import Accumulator, EStep, Records, gather, score

pytestmark = pytest.mark.usefixtures("path")


@pytest.mark.parametrize("name", GROUPS)
def test_a_record_scores_exactly_alike_whatever_its_neighbours(name):
    layout, tables, _ = case(name)
    records = np.concatenate([draw(layout, 70), draw(layout, 70, 0.3)])
    wanted = "index", "probabilities", "surprise", "rarity", "cause"
    together = np.column_stack(score(tables, records, *wanted))
    alone = [np.column_stack(score(tables, record[None], *wanted))[0] for record in records]
    np.testing.assert_array_equal(together, alone)


def test_rough_scores_are_close():
    layout, tables, _ = case("mixed")
    records = draw(layout, 200, 0.1)
    rough, fine = (score(tables, records, "scores", rough=flag)[0] for flag in (True, False))
    np.testing.assert_allclose(rough, fine, 1e-4, 1e-3)


def test_batches_add_up_to_one_pass():
    layout, tables, _ = case("mixed")
    records, accumulator = Records(draw(layout, 3000, 0.1)), Accumulator(EStep(tables))
    for rows in slice(2048), slice(2048, None):
        accumulator.add(records.rows(rows))
    np.testing.assert_array_equal(accumulator.totals().stats, gather(EStep(tables), records).stats)


@pytest.mark.parametrize("width", [1, 7, 8, 9, 17, 33])
def test_members_far_from_their_class_keep_their_scatter(width):
    layout = layout_of([["real"] * width])
    records = 400 + draw(layout, 500) / 20
    e_step, assigned = EStep(fit(layout, 1)), np.zeros(500, np.int32)
    single, double = (
        gather(e_step, Records(records), assigned, flag).stats for flag in (True, False)
    )
    scatters = slice(3, 4 * width, 4)
    expected = 500 * layout.encode(records).var(0)
    np.testing.assert_allclose(double[0, scatters], expected, 1e-9)
    np.testing.assert_allclose(single[0, scatters], expected, 1e-3)
