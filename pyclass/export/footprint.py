"""The memory that a model takes on a device."""

from __future__ import annotations

from pyclass.export.amalgam import optional_families
from pyclass.kernel.trigger import Trigger
from pyclass.kernel.windows import spectra_plan
from pyclass.mixture.file import device_bytes
from pyclass.mixture.stored import StoredModel

# Each pair is without and with learning, on a Cortex-M4F with every family. A test checks them.
MOST_CODE = 28 * 1024, 38 * 1024
WATCH_CODE = 4 * 1024  # what pc_watch and its test vectors add
WINDOW_CODE = 6 * 1024  # what pc_window_begin and one of the two ways to push add
SITE_CODE = 9 * 1024  # what births, commissioning and saving add
FIXED_RAM = 1152, 1536  # the structs, the stack and the C library's own

_FLOAT = 4  # bytes
_CHANNEL_SUMS = 168  # bytes of a channel_sums in push.c, where a uint64_t is aligned to 8
_SITE_RAM = 384  # a pc_site, and the stack of a birth
_WATCH_RAM = 448  # the stack of pc_watch, with its view of the detector
_SPECTRA_HEAD, _SPECTROGRAM = 56, 16  # bytes of a spectra_head and a pc_spectrogram
_WINDOW_STRUCT = 72  # no less than a pc_window on a 32-bit chip


def window_memory(model: StoredModel) -> int:
    """Count the bytes for pc_window_begin: each channel's sums, in each overlapping window."""
    if not model.windowing:
        return 0
    shape = model.windowing.shape
    n_channels, n_slots = len(shape.noise), -(-shape.length // shape.hop)
    if not shape.edges:
        return _CHANNEL_SUMS * n_channels * n_slots + _gate_memory(model)
    plan = spectra_plan(shape)[0]
    head = _SPECTRA_HEAD + (plan.frame // 2 * 3 + 2) * _FLOAT
    slot = _SPECTROGRAM + -(-n_channels * plan.size * _FLOAT // 8) * 8
    return int(head + n_slots * slot) + _gate_memory(model)


def _gate_memory(model: StoredModel) -> int:
    """Return the bytes of any trigger and its pre-roll, as pc_gate_bytes does."""
    if not (model.windowing and (least := model.windowing.trigger)):
        return 0
    ring = Trigger(model.windowing.length, least).lead * len(model.inputs.columns)
    return _FLOAT * (48 + 6 * len(least) + ring)


def buffer_bytes(model: StoredModel) -> int:
    """Count the bytes for a record, its probabilities, any state or window, and scoring's work."""
    tables = model.tables
    state = (tables.n_classes if tables.transitions.size else 0) + tables.watch_state
    reals = tables.layout.n_columns + tables.n_classes + state + tables.score_work
    sample = len(model.inputs.columns) if model.windowing else 0
    return _FLOAT * (reals + sample) + window_memory(model)


def label_work(model: StoredModel) -> int:
    """Return pc_score_work, as it is with PC_WITHOUT_ALARMS."""
    return max(len(member.inputs) for member in model.tables.ensemble) + 2 * model.tables.n_classes


def scoring_bytes(model: StoredModel) -> int:
    """Count the RAM that a model and its buffers take, if the model is not in flash."""
    return len(device_bytes(model, learning=False)) + buffer_bytes(model)


def code_bytes(model: StoredModel, learning: bool) -> int:
    """Return the most flash that the library's code takes for this model."""
    watch = WATCH_CODE if model.tables.drift.size else 0
    site = SITE_CODE if model.n_spares else 0
    return MOST_CODE[learning] + site + watch + (WINDOW_CODE if model.windowing else 0)


def ram_bytes(model: StoredModel, learning: bool) -> int:
    """Count the RAM for the buffers, the structs and the stack, if the model is in flash."""
    memory = model.tables.single_learn_memory if learning else 0
    memory += model.tables.single_site_memory + _SITE_RAM if model.n_spares else 0
    memory += _WATCH_RAM if model.tables.drift.size else 0
    self_check = _FLOAT * model.tables.watch_state  # it keeps a state of its own, on the stack
    window = _WINDOW_STRUCT if model.windowing else 0
    return buffer_bytes(model) + memory + self_check + window + FIXED_RAM[learning]


def spare_parts(model: StoredModel, learning: bool) -> list[str]:
    """Return the defines that leave out code which this model does not need."""
    tables = model.tables
    used = {feature.family.index for feature in model.tables.layout.features}
    parts = [macro for macro, dropped in optional_families().items() if used.isdisjoint(dropped)]
    parts += ["PC_WITHOUT_DRIFT"] * bool(model.n_spares and not model.drifts)
    parts += ["PC_WITHOUT_ENSEMBLE"] * (not model.tables.ensemble)
    parts += ["PC_WITHOUT_DETECTOR"] * (not model.tables.detector)
    parts += ["PC_WITHOUT_BOUNDS"] * (not model.tables.bounds.size)
    parts += ["PC_WITHOUT_TRIGGER"] * bool(model.windowing and not model.windowing.trigger)
    parts += ["PC_WITHOUT_RULES"] * (
        not any(a.size for a in (tables.rules, tables.habits, tables.accepted))
    )
    parts += ["PC_WITHOUT_TIED"] * (learning or not model.tables.centres.size)
    if model.windowing:
        parts.append("PC_WITHOUT_OCTAVES" if model.windowing.edges else "PC_WITHOUT_SPECTRA")
    return parts + ["PC_WITHOUT_LEARNING"] * (not learning)
