"""Real sensor logs, and faults to plant in them."""

import needs
import numpy as np
import pandas as pd

HEALTHY = ("pump", "occupancy", "hobo", "buoy")
DEADLINES = {"spike": 1, "noise": 20, "step": 20, "stuck": 60, "ramp": 500}  # in records


def healthy(name):
    if name == "pump":
        return pd.read_csv(needs.shared("data/skab_anomaly-free.csv"), sep=";").iloc[:8000, 1:]
    if name == "occupancy":
        return pd.read_csv(needs.shared("data/occupancy_training.csv")).iloc[:8000, 1:-1]
    if name == "hobo":
        return pd.read_csv(needs.shared("data/loggers/hobo_20024354.csv"), skiprows=1).iloc[:, 2:4]
    return pd.read_csv(needs.shared("data/wind_buoy.csv")).iloc[:, 1:]


def halves(frame):
    return frame.iloc[: len(frame) // 2], frame.iloc[len(frame) // 2 :]


def skab_faults():
    """Each file's readings, and whether each row is faulty."""
    for path in sorted(needs.shared("data/skab").glob("*.csv")):
        frame = pd.read_csv(path, sep=";")
        yield frame.iloc[:, 1:-2], frame["anomaly"].to_numpy() > 0


def plant(kind, values, training, rng):
    """A column's next `values` with a fault, whose size is judged from its `training` values."""
    noise, count = np.diff(training).std() / np.sqrt(2), len(values)
    if kind == "stuck":
        return np.full(count, values[0])
    faults = {
        "spike": 15 * noise,
        "noise": rng.normal(0, np.sqrt(15) * noise, count),
        "step": 3 * noise,
        "ramp": np.arange(count) / 500 * 10 * np.ptp(training),
    }
    return values + faults[kind]


def _lagged(targets, lag, level=20.0):
    return [level := level + (target - level) / lag for target in targets]


# Each gives a healthy reading, from the rows' numbers and a random generator.
SHAPES = {
    "cold start": lambda rows, rng: _lagged(np.full(len(rows), 80), 60),
    "switching": lambda rows, rng: _lagged(np.where(rows % 480 < 320, 20, 80), 30),
    "bursts": lambda rows, rng: _lagged(
        rng.binomial(1, 0.01, len(rows)) * rng.exponential(500, len(rows)), 10, 0.0
    ),
    "heavy tails": lambda rows, rng: np.sin(rows / 200) + rng.standard_t(2, len(rows)) / 10,
    "wandering": lambda rows, rng: _lagged(rng.normal(0, 5, len(rows)), 100, 0.0),
}


def made(shape, count=6000, seed=0):
    """A generated log, in which the reading `a` has this shape, and `b` is plain noise."""
    rng = np.random.default_rng(seed)
    shaped = SHAPES[shape](np.arange(count), rng) + rng.normal(0, 0.05, count)
    return pd.DataFrame({"a": shaped, "b": rng.normal(8, 0.1, count)}).round(2)


def held_far_out(healthy, later, column, sign, count=300):
    """The later rows, with the last of them held ten ranges past all that was healthy."""
    low, high = healthy[column].min(), healthy[column].max()
    faulty = later.astype({column: float})
    faulty.loc[faulty.index[-count:], column] = (high if sign > 0 else low) + sign * 10 * (
        high - low
    )
    return faulty
