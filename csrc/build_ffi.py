"""Describe the extension module to cffi. The headers are the only declarations."""

import re
import sys
from pathlib import Path

from cffi import FFI

ROOT = Path("csrc")
HEADERS = [
    "pyclass.h",
    "core/tables.h",
    "core/outliers.h",
    "core/family.h",
    "core/adjust.h",
    "core/drift.h",
    "core/window.h",
    "core/site.h",
    "host/team.h",
    "host/seeding.h",
    "host/pass.h",
    "host/pricing.h",
    "host/neighbours.h",
    "host/nits.h",
    "host/text.h",
]
EXPORTED = re.compile(r"/\* cffi: begin \*/(.*?)/\* cffi: end \*/", re.DOTALL)

builder = FFI()
builder.cdef("typedef double pc_real;")
for header in HEADERS:
    builder.cdef("".join(EXPORTED.findall((ROOT / header).read_text())))
builder.set_source(
    "pyclass.kernel._native",
    "".join(f'#include "{name}"\n' for name in HEADERS),
    sources=sorted(str(path) for part in ("core", "host") for path in (ROOT / part).glob("*.c")),
    depends=sorted(str(path) for path in ROOT.rglob("*.h")),
    include_dirs=[str(ROOT)],
    define_macros=[("PC_DOUBLE", "1")],
    extra_compile_args=[]
    if sys.platform == "win32"
    else ["-std=c99", "-O3", "-g0", "-fvisibility=hidden", "-fno-math-errno", "-fno-wrapv"],
)
