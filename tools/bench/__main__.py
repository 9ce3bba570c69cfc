import importlib
import os
import sys

from tools.bench import __doc__ as purpose

MODULES = (
    "passes",
    "search",
    "quality",
    "shapes",
    "labels",
    "outliers",
    "drift",
    "windows",
    "learning",
    "distributed",
    "spatial",
    "files",
    "sockets",
)

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy loads: every peer gets one thread

if not sys.argv[1:] or any(name.partition(".")[0] not in MODULES for name in sys.argv[1:]):
    sys.exit(f"{purpose}\nA NAME is one of {', '.join(MODULES)}, or MODULE.FUNCTION for a part.")
for name in sys.argv[1:]:
    module, _, function = name.partition(".")
    getattr(importlib.import_module(f"tools.bench.{module}"), function or "main")()
