"""Describe the extension module to cffi. The headers are the only declarations."""

import re
from pathlib import Path

from cffi import FFI

ROOT = Path("csrc")
HEADERS = [
    "pyclass.h",
    "core/base/real.h",
    "core/base/tables.h",
    "core/score/outliers.h",
    "core/score/bounds.h",
    "core/score/rules.h",
    "core/families/family.h",
    "core/adjust/adjust.h",
    "core/series/drift.h",
    "core/series/trigger.h",
    "core/series/window.h",
    "core/series/spectra.h",
    "core/learn/site.h",
    "host/paths/team.h",
    "host/seeding/seeding.h",
    "host/paths/pass.h",
    "host/pricing/pricing.h",
    "host/image/neighbours.h",
    "host/series/bursts.h",
    "host/series/clock.h",
    "host/series/forecasts.h",
    "host/series/nits.h",
    "host/series/ranges.h",
    "host/series/lookahead.h",
    "host/series/rhythms.h",
    "host/text/text.h",
]
EXPORTED = re.compile(r"/\* cffi: begin \*/(.*?)/\* cffi: end \*/", re.DOTALL)

# By setuptools' name for each kind of compiler.
GNU_FLAGS = ["-std=c99", "-O3", "-g0", "-fno-math-errno", "-fno-wrapv"]
COMPILE_FLAGS = {
    "unix": [*GNU_FLAGS, "-fvisibility=hidden"],
    # GCC does not align Windows' stack for the vectors that it spills (GCC bug 54412).
    "mingw32": [*GNU_FLAGS, "-DMS_WIN64", "-Wa,-muse-unaligned-vector-move"],
    "msvc": ["/std:c11"],
}
LINK_FLAGS = {"unix": [], "mingw32": ["-static"], "msvc": []}

builder = FFI()
builder.cdef("typedef double pc_real;")
for header in HEADERS:
    builder.cdef("".join(EXPORTED.findall((ROOT / header).read_text())))
builder.set_source(
    "pyclass.kernel._native",
    "".join(f'#include "{name}"\n' for name in HEADERS),
    sources=sorted(str(path) for path in ROOT.rglob("*.c")),
    depends=sorted(str(path) for path in ROOT.rglob("*.h")),
    include_dirs=[str(ROOT)],
    define_macros=[("PC_DOUBLE", "1")],
)
