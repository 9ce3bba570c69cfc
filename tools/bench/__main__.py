import importlib
import os
import sys

from tools.bench import __doc__ as purpose

MODULES = (
    "passes",
    "search",
    "quality",
    "shapes",
    "drift",
    "absences",
    "windows",
    "learning",
    "fleets",
    "distributed",
    "spatial",
    "files",
    "sockets",
    "serving",
)

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy loads: every peer gets one thread

if sys.argv[1:2] == ["scoreboard"]:
    # `python -m` puts the checkout first, but PYTHONPATH may name another pyclass to measure.
    sys.path[:0] = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    sys.exit(importlib.import_module("tools.bench.scoreboard").main(sys.argv[2:]))
if not sys.argv[1:] or any(name.partition(".")[0] not in MODULES for name in sys.argv[1:]):
    sys.exit(
        f"{purpose}\nA NAME is one of {', '.join(MODULES)}, or MODULE.FUNCTION for a part.\n"
        "`scoreboard` runs alone, and has options: see `scoreboard --help`."
    )
for name in sys.argv[1:]:
    module, _, function = name.partition(".")
    getattr(importlib.import_module(f"tools.bench.{module}"), function or "main")()
