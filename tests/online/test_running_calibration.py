import numpy as np
import pytest

from pyclass.kernel.nits import undo_calibration
from pyclass.mixture.calibration import MOST_RECORDS
from pyclass.online.calibration import RunningCalibration


def nits(count, mean=1.0):
    return np.random.default_rng(0).exponential(mean, count)


def one_in_a_hundred(calibration):
    """The model's nits that the new table gives a rarity of 1%, as a multiple of ln 100."""
    return undo_calibration(np.log([100.0]), calibration.new_table().table)[0] / np.log(100)


@pytest.mark.parametrize(
    ("earlier", "too_few", "enough"), [(0, 100, 130), (3000, 1000, 1600), (10**6, 30_000, 33_000)]
)
def test_a_table_waits_for_enough_new_scores(earlier, too_few, enough):
    calibration = RunningCalibration()
    calibration.add(nits(earlier))
    calibration.new_table()
    calibration.add(nits(too_few))
    assert calibration.new_table() is None
    calibration.add(nits(enough - too_few))
    assert calibration.new_table() is not None


def test_only_the_latest_scores_count():
    calibration = RunningCalibration()
    calibration.add(np.r_[nits(MOST_RECORDS, 4), nits(MOST_RECORDS, 2)])
    assert one_in_a_hundred(calibration) == pytest.approx(2, rel=0.1)


def test_glitches_do_not_make_rare_records_seem_usual():
    calibration = RunningCalibration()
    calibration.add(np.r_[nits(10_000), np.linspace(300, 600, 500)])
    assert one_in_a_hundred(calibration) == pytest.approx(1, rel=0.1)
