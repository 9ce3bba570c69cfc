"""Describe the extension module to cffi. The headers are the only declarations."""

import re
import sys
from pathlib import Path

from cffi import FFI

ROOT = Path("csrc")
HEADERS = ["pyclass.h", "core/tables.h", "core/adjust.h", "host/pass.h", "host/text.h"]
EXPORTED = re.compile(r"/\* cffi: begin \*/(.*?)/\* cffi: end \*/", re.DOTALL)

headers = [ROOT / name for name in HEADERS if (ROOT / name).exists()]
builder = FFI()
builder.cdef("typedef double pc_real;")
for header in headers:
    builder.cdef("".join(EXPORTED.findall(header.read_text())))
builder.set_source(
    "pyclass.kernel._native",
    "typedef double pc_real;" + "".join(f'\n#include "{h.relative_to(ROOT)}"' for h in headers),
    sources=sorted(str(path) for part in ("core", "host") for path in (ROOT / part).glob("*.c")),
    depends=sorted(str(path) for path in ROOT.rglob("*.h")),
    include_dirs=[str(ROOT)],
    define_macros=[("PC_DOUBLE", "1")],
    extra_compile_args=[] if sys.platform == "win32" else ["-std=c99", "-O3", "-g0"],
)
