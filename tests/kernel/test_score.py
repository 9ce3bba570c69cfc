from dataclasses import replace

import numpy as np
import pytest
import reference
from kernel_cases import BACKGROUND_SHARE, GROUPS, case, draw, fit, layout_of
from scipy import integrate, stats

from pyclass.errors import PyclassError
from pyclass.kernel.adjust import Purpose
from pyclass.kernel.nits import undo_calibration
from pyclass.kernel.passes import path_name, score, score_one
from pyclass.kernel.tables import background_table
from pyclass.mixture.calibration import in_nits

pytestmark = pytest.mark.usefixtures("path")


@pytest.mark.parametrize("gaps", [0.0, 0.3])
@pytest.mark.parametrize("name", GROUPS)
def test_scores_agree_with_the_reference(name, gaps):
    layout, tables, _ = case(name)
    records = draw(layout, 70, gaps)
    records[0] = np.nan
    expected = reference.score(tables, records, BACKGROUND_SHARE)
    for output, found in zip(expected, score(tables, records, *expected), strict=True):
        found = np.where(found < -1e29, -np.inf, found)
        np.testing.assert_allclose(found, expected[output], 1e-9, 1e-9, False, err_msg=output)


@pytest.mark.parametrize("name", GROUPS)
def test_one_record_scores_as_it_does_in_a_tile(name):
    layout, tables, _ = case(name)
    tables = replace(tables, background=background_table(layout, 0))
    records = np.concatenate([draw(layout, 2100), draw(layout, 200, 0.3)])
    records[-3:, 0] = -5, 77, 300
    tiled = score(tables, records, "index", "probability", "surprise", "rarity", "cause")
    alone = [score_one(tables, record) for record in records.tolist()]
    np.testing.assert_allclose(np.column_stack(tiled), alone, 1e-8, 1e-9, equal_nan=False)


@pytest.mark.parametrize("value", [np.inf, -np.inf, 1e308, -1e308, 5e-324, -1.0])
def test_any_value_in_any_column_scores_finitely(value):
    layout, tables, _ = case("mixed")
    tables = replace(tables, background=background_table(layout, 0))
    records = draw(layout, layout.n_columns)
    np.fill_diagonal(records, value)
    probabilities, surprise, rarity = score(tables, records, "probabilities", "surprise", "rarity")
    np.testing.assert_allclose(probabilities.sum(1), 1)
    assert np.isfinite(surprise).all()
    assert ((rarity >= 0) & (rarity <= 1)).all()
    np.testing.assert_allclose([score_one(tables, r)[2] for r in records.tolist()], surprise)


@pytest.mark.parametrize(
    ("kind", "grid"),
    [
        ("real", 100 + np.sinh(np.linspace(-12, 12, 4001))),
        ("positive", np.exp(np.linspace(-60, 60, 40001))),
        ("degrees", np.linspace(0, 360, 721)),
        ("radians", np.linspace(-np.pi, np.pi, 721)),
    ],
)
def test_densities_integrate_to_one_in_the_unit_of_the_column(kind, grid):
    (log_density,) = score(fit(layout_of([[kind]]), 3), grid[:, None], "log_density")
    # The background's tails leave up to 0.0006 beyond the grid.
    assert integrate.trapezoid(np.exp(log_density), grid) == pytest.approx(1, abs=1e-3)


def test_rarity_of_one_normal_class_is_the_chi_square_tail():
    layout = layout_of([["real"] * 4])
    tables = replace(fit(layout, 1, Purpose.SCORING), background=background_table(layout, 0))
    records = draw(layout, 500, seed=2)
    ((_, whitener),) = tables.normal_blocks(0)
    distances = (((layout.encode(records) - tables.means[0]) @ whitener.T) ** 2).sum(1)
    np.testing.assert_allclose(
        score(tables, records, "rarity")[0], stats.chi2(4).sf(distances), 0.1
    )


@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_scoring_applies_a_calibration_that_the_host_can_undo(gaps):
    layout, tables, _ = case("covariant")
    records, table = draw(layout, 300, gaps), np.array([0.5, 0.2, 1.0, 1.5, 2.0, 1.75])
    own = in_nits(score(tables, records, "rarity")[0])
    calibrated = in_nits(score(replace(tables, calibration=table), records, "rarity")[0])
    assert len(set(np.digitize(own, table[::2]))) == 4  # every segment, and beyond the last
    np.testing.assert_allclose(undo_calibration(calibrated, table), own, atol=1e-12)


@pytest.mark.parametrize(("column", "value"), [(0, 9), (3, 130), (6, 1e6), (7, 400)])
def test_the_cause_is_the_column_that_was_spoilt(column, value):
    layout, tables, _ = case("mixed")
    records = draw(layout, 20)
    records[:, column] = value
    assert (score(tables, records, "cause")[0] == column).all()


def test_decoding_undoes_encoding():
    layout = case("mixed").layout
    records = np.abs(draw(layout, 50, 0.1))
    values = layout.encode(records)
    np.testing.assert_allclose(values, reference.encode(layout, records)[0])
    for j, feature in enumerate(layout.features[: layout.n_numeric]):
        np.testing.assert_allclose(layout.decode(j, values[:, j]), records[:, feature.column])


def test_damaged_tables_are_refused():
    tables = case("mixed").tables
    tables.check()
    for damage in (
        {"shapes": tables.shapes + 1},
        {"factors": tables.factors[:-1]},
        {"rows": tables.rows * np.nan},
        {"background": tables.background[:-1]},
    ):
        with pytest.raises(PyclassError, match="damaged"):
            replace(tables, **damage).check()


def test_the_environment_chooses_the_path(path, monkeypatch):
    assert path_name() == path
    monkeypatch.setenv("PYCLASS_KERNEL", "abacus")
    with pytest.raises(PyclassError, match="this machine has portable"):
        path_name()
