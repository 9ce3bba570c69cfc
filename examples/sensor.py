"""A simulated pump that idles, runs and flushes, and now and then overheats. It prints CSV."""

import argparse
import itertools
import random
import signal
import time

# The mean and spread of current, flow and temperature.
STATES = {
    "idle": [(0.4, 0.05), (0.2, 0.1), (21, 0.5)],
    "running": [(6.0, 0.3), (40, 2.0), (48, 1.5)],
    "flushing": [(9.0, 0.4), (75, 3.0), (35, 1.0)],
}
CHANGE, FAULT = 0.05, 0.001  # chances for each record


def readings(rng):
    state = "idle"
    while True:
        if rng.random() < CHANGE:
            state = rng.choice(list(STATES))
        current, flow, temperature = (rng.gauss(*column) for column in STATES[state])
        yield current, flow, temperature + 60 * (rng.random() < FAULT)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, help="stop after this many (never)")
    parser.add_argument("--rate", type=float, default=50, help="records a second; 0 for no pauses")
    arguments = parser.parse_args()
    if hasattr(signal, "SIGPIPE"):  # Windows has none.
        signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    print("time,current,flow,temperature")
    for values in itertools.islice(readings(random.Random(0)), arguments.records):
        print("{:.3f},{:.2f},{:.1f},{:.1f}".format(time.time(), *values), flush=True)
        if arguments.rate:
            time.sleep(1 / arguments.rate)


if __name__ == "__main__":
    main()
