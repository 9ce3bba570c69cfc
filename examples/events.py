"""Writes made-up recordings in place of a microphone's and an Arduino's, in the present folder."""

import wave
from pathlib import Path

import numpy as np

RATE = 8000
WHISTLES = {"rise": (600, 1800), "fall": (1800, 600), "flat": (1100, 1100)}  # in Hz
GESTURES = {"punch": (1, 0, 0), "chop": (0, 0.3, 1), "twist": (0.5, -1, 0)}  # along each axis
rng = np.random.default_rng(0)


def whistle(name: str) -> np.ndarray:
    count = rng.integers(2000, 4000)
    pitch = np.linspace(*WHISTLES[name], count) * rng.uniform(0.9, 1.1)
    return np.sin(2 * np.pi * pitch.cumsum() / RATE) * np.hanning(count) * rng.uniform(2000, 9000)


def gesture(name: str) -> np.ndarray:
    swing = np.sin(np.linspace(0, 2 * np.pi, rng.integers(40, 55))) * rng.uniform(700, 1500)
    return np.vstack([np.zeros((rng.integers(100, 200), 3)), np.outer(swing, GESTURES[name])])


def write_sound(path: Path, samples: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 2, RATE, 0, "NONE", ""))
        file.writeframes(rng.normal(samples, 20).astype("<i2").tobytes())


def write_log(path: Path, names: list[str]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    motion = np.vstack([*map(gesture, names), np.zeros((100, 3))])
    readings = rng.normal(motion + np.array([0, 300, 950]), 8)
    np.savetxt(path, readings, "%d", ",", header="IMU ready\nax,ay,az", comments="")


for name in WHISTLES:
    for take in range(20):
        write_sound(Path("sounds" if take < 15 else "unseen", name, f"{take}.wav"), whistle(name))
write_sound(Path("room.wav"), np.hstack([np.pad(whistle(name), RATE) for name in WHISTLES]))
for name in GESTURES:
    write_log(Path("gestures", name, "monday.txt"), [name] * 15)
    write_log(Path("gestures", name, "friday.txt"), [name] * 5)
write_log(Path("serial.txt"), list(GESTURES))
