import argparse
import subprocess
import sys
from pathlib import Path

from tools import fuzz

parser = argparse.ArgumentParser(prog="python -m tools.fuzz", description=fuzz.__doc__)
parser.add_argument("folder", type=Path)
parser.add_argument("--seconds", type=int, default=600)
parser.add_argument("--double", action="store_true", help="build the core in double precision")
arguments = parser.parse_args()

folder = arguments.folder.resolve()
fuzz.write_seeds(folder / "corpus")
program = fuzz.build(folder / ("double" if arguments.double else "single"), arguments.double)
options = [f"-max_total_time={arguments.seconds}", "-timeout=10", "-print_final_stats=1"]
sys.exit(subprocess.run([program, *options, "corpus"], cwd=folder, check=False).returncode)
