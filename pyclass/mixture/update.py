"""What a device has gathered since it got a model."""

from __future__ import annotations

import os
from typing import NamedTuple

from pyclass.errors import PyclassError
from pyclass.kernel.buffers import Reals
from pyclass.mixture.envelope import read_sealed, unpack_array, unseal
from pyclass.mixture.stored import StoredModel

Run = tuple[int, int, int]  # A run is known by its model's checksum, its device and its number.


class Update(NamedTuple):
    path: str
    model: int  # the checksum of the model that it started from
    sender: tuple[int, int]  # the device, and its run
    records: int
    skipped: int
    fading: float  # the share of the model's own weight that forgetting has left
    stats: Reals
    heirs: tuple[int, ...] = ()  # with spare classes: the component that has each one's start

    @property
    def run(self) -> Run:
        return self.model, *self.sender


def read_update(path: str | os.PathLike[str]) -> Update:
    """Read and check a file that `pc_write_update` wrote."""
    with unseal(read_sealed(path, "update"), "update", os.fspath(path)) as entries:
        dtype = {4: "<f4", 8: "<f8"}[len(entries["fading"])]
        model, device, run, records, skipped = (
            int(entries[name]) for name in ("model", "device", "run", "records", "skipped")
        )
        fading = float(unpack_array(entries["fading"], dtype)[0])
        if not (0 <= fading <= 1 and 0 <= records < 1 << 56 and skipped >= 0):
            raise PyclassError("its counts are invalid")
        stats = unpack_array(entries["statistics"], dtype)
        heirs = tuple(unpack_array(entries.get("heirs", b""), "<i4").tolist())
        return Update(os.fspath(path), model, (device, run), records, skipped, fading, stats, heirs)


def latest_updates(updates: list[Update]) -> list[Update]:
    """Keep the latest update of each device's run, which holds all the earlier ones."""
    newest: dict[Run, Update] = {}
    for update in sorted(updates, key=lambda update: (update.records, update.skipped)):
        earlier = newest.get(update.run, update)
        as_far = (earlier.records, earlier.skipped) == (update.records, update.skipped)
        if as_far and earlier.stats.tobytes() != update.stats.tobytes():
            raise PyclassError(
                f"{earlier.path} and {update.path} differ, but both say that they are run "
                f"{update.sender[1]} of device {update.sender[0]}; give each device its own number"
            )
        newest[update.run] = update
    return [newest[run] for run in sorted(newest)]


def require_learnable(model: StoredModel, origin: str) -> None:
    """Refuse a model that a device cannot learn from: that of an image, or one with a chain."""
    if model.kind == "image" or model.mixture.coupling:
        what = "an image" if model.kind == "image" else "sequences of Markov order 1"
        other = "" if model.kind == "image" else ", or as sequences with --order 0"
        raise PyclassError(
            f"{origin}: a device can score with a model of {what}, but not learn; "
            f"to learn, fit the records as a plain table{other}"
        )
