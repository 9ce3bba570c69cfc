"""Systems for which the kernel can only be compiled here."""

from importlib.resources import files

from tools.platforms.building import CSRC, SOURCES, WARNINGS, compile_all, run

_FLAGS = ["-std=c99", "-pedantic", "-O0", "-g0", "-fno-sanitize=undefined", *WARNINGS]


def compile_for(target, folder):
    compile_all([files("ziglang") / "zig", "cc", "-target", target], _FLAGS, SOURCES, folder)
    return "the kernel compiles"


def check_for_msvc(_):
    """Clang takes the branches that MSVC would, and refuses extensions and variable arrays."""
    plain = ["-std=c11", "-pedantic", "-Wvla", "-fgnuc-version=0", "-DPC_DOUBLE=1"]
    plain.append("-Wno-literal-range")  # Without GNU C, glibc writes infinity as 1e10000.
    run("clang", *plain, *WARNINGS, "-fsyntax-only", f"-I{CSRC}", *SOURCES)
    return "the kernel is plain C11 without GNU C"
