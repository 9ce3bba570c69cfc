"""The README's three uses, as a script for any system: `uses.py EXAMPLES [LINUX_FOLDER]`.

It works in the current folder. Given the folder in which it ran on Linux, it also scores with the
files that were written there, and must get the same rows.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import pyclass
from pyclass.cli import main


def command(*words):
    assert main(list(map(str, words))) == 0, words


def example(script, output, *words):
    with Path(output).open("wb") as file:
        subprocess.run([sys.executable, script, *words], stdout=file, check=True)


def column(path, name):
    with Path(path).open(encoding="utf-8") as file:
        return [row[name] for row in csv.DictReader(file)]


def watch_a_log(examples):
    example(examples / "sensor.py", "log.csv", "--records", "2000", "--rate", "0")
    example(examples / "sensor.py", "pump.csv", "--records", "6000", "--rate", "0")
    command("fit", "log.csv", "-o", "pump.model")
    score = "-m pyclass score pump.model - -o rows.csv --events faults.jsonl"
    piped = Path("pump.csv").read_bytes()
    subprocess.run([sys.executable, *score.split(" ")], input=piped, check=True)
    assert len(column("rows.csv", "class")) == 6000
    events = Path("faults.jsonl").read_text("utf-8").splitlines()
    assert any("temperature" in line and json.loads(line)["event"] == "raised" for line in events)


def classify_motion(examples):
    example(examples / "motion.py", "motion.csv")
    windows = ["--window", 64, "--rate", 50, "--by", "take"]
    command("fit", "motion.csv", *windows, "--labels", "motion", "-o", "motion.model")
    command("export", "motion.model", "firmware")


def find_classes(examples):
    command("tape", examples / "penguins.csv", "-o", "penguins.tape")
    command("fit", examples / "penguins.csv", "--ignore", "species", "-o", "penguins.model")
    command("score", "penguins.model", examples / "penguins.csv", "--clusters", "-o", "birds.csv")
    command("sample", "penguins.model", "-n", 5)
    command("evaluate", "penguins.model", examples / "penguins.csv", "--labels", "species")
    assert pyclass.load("penguins.model").n_classes == 6
    assert len(set(column("birds.csv", "class"))) == 3


def score_files_of(folder):
    for name, kind in [("pump", "csv"), ("motion", "csv"), ("penguins", "tape")]:
        command("score", folder / f"{name}.model", folder / f"{name}.{kind}", "-o", f"{name}.rows")
        pair = f"{name}.rows", folder / f"{name}.rows"
        for field in ("class", "anomaly", "cause"):
            assert column(pair[0], field) == column(pair[1], field), (name, field)
        surprises = (np.array(column(path, "surprise"), float) for path in pair)
        np.testing.assert_allclose(*surprises, rtol=1e-3, atol=1e-3)


if __name__ == "__main__":
    for use in (watch_a_log, classify_motion, find_classes):
        use(Path(sys.argv[1]))
    score_files_of(Path(sys.argv[2]) if sys.argv[2:] else Path.cwd())
