"""Keeping a learner's rarities true to the rate at which they really occur."""

from __future__ import annotations

import numpy as np

from pyclass.kernel.buffers import Reals
from pyclass.mixture import outliers
from pyclass.mixture.calibration import MOST_RECORDS, Calibration
from pyclass.mixture.tail import calibration_table
from pyclass.online import tuning
from pyclass.online.state import CalibrationState


class RunningCalibration:
    """Holds the latest records' uncalibrated nits. Each was scored before it was learnt."""

    def __init__(self) -> None:
        self._parts: list[Reals] = [np.empty(0)]
        self._n_scored = self._n_new = 0

    def add(self, nits: Reals) -> None:
        """Take in these records' nits, except those of glitches."""
        self._parts.append(nits[nits < outliers.GLITCH_NITS])
        self._n_scored += len(nits)
        self._n_new += len(nits)

    def new_table(self) -> Calibration | None:
        """Return a calibration, if enough scores have come since the last one."""
        due = min(self._n_scored // tuning.CALIBRATION_RENEWAL, MOST_RECORDS)
        if self._n_new < max(due, tuning.FEWEST_NEW_SCORES):
            return None
        nits = np.concatenate(self._parts)[-MOST_RECORDS:]
        self._parts, self._n_new = [nits], 0
        return Calibration(calibration_table(nits), len(nits))

    def to_map(self) -> CalibrationState:
        nits = np.concatenate(self._parts)
        return {"nits": nits, "n_scored": self._n_scored, "n_new": self._n_new}

    @classmethod
    def from_map(cls, entries: CalibrationState) -> RunningCalibration:
        calibration = cls()
        calibration._parts = [np.array(entries["nits"], np.float64)]
        calibration._n_scored, calibration._n_new = entries["n_scored"], entries["n_new"]
        return calibration
