"""Prints what an accelerometer on a wrist might record at 50 Hz, as CSV in thousandths of g."""

import argparse
import math
import random

RATE = 50
# Each motion's cycles a second, and how far it swings each axis.
MOTIONS = {"still": (0.3, (5, 5, 5)), "walk": (1.8, (250, 90, 140)), "shake": (6, (600, 500, 200))}
GRAVITY = (0, 300, 950)


def take(motion: str, seconds: int) -> list[list[int]]:
    """One recording. Each has its own pace, vigour and tilt."""
    frequency, swings = MOTIONS[motion]
    frequency, vigour = frequency * random.uniform(0.9, 1.1), random.uniform(0.8, 1.2)
    levels = [level + random.gauss(0, 40) for level in GRAVITY]
    samples, phase = [], 0.0
    for _ in range(seconds * RATE):
        phase += 2 * math.pi * frequency / RATE * random.gauss(1, 0.2)
        vigour += (1 - vigour) / 200 + random.gauss(0, 0.01)
        waves = (swing * vigour * math.sin(phase + axis) for axis, swing in enumerate(swings))
        noisy = zip(levels, waves, strict=True)
        samples.append([round(random.gauss(level + wave, 12)) for level, wave in noisy])
    return samples


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--takes", type=int, default=6, help="recordings of each motion")
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()
random.seed(arguments.seed)
print("take,motion,ax,ay,az")
for number, name in enumerate([*MOTIONS] * arguments.takes):
    for sample in take(name, seconds=20):
        print(number, name, *sample, sep=",")
