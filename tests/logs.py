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
