"""64-bit Windows: conda-forge's Python under wine, with the kernel built by MinGW."""

import os
from contextlib import contextmanager

from tools.platforms.building import build_extension, copy_package, install, run

TESTS = ["transports/test_any_system.py", "formats/test_stored.py", "formats/test_stored_2.py"]
TESTS += ["kernel/test_team.py", "kernel/test_passes.py", "kernel/test_text.py"]
TESTS += ["records/test_tape.py"]

_VERSION = "3.11"
# pip reads markers as they are here, so it is told of what only Windows needs.
_PACKAGES = ["cffi", "filelock", "numpy", "msgpack", "tqdm", "loky", "charset-normalizer"]
_PACKAGES += ["scipy", "pandas", "pyserial", "pytest", "pytest-timeout", "hypothesis"]
_PACKAGES += ["colorama", "tzdata"]
# Under wine, Python does not start if a standard stream is a file that Linux opened.
_PIPED = ["bash", "-o", "pipefail", "-c", ': | "$0" "$@" 2>&1 | cat']


def _environment(folder, overrides=""):
    return os.environ | {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        # These would offer to install themselves.
        "WINEDLLOVERRIDES": "mscoree=;mshtml=;winemenubuilder.exe=" + overrides,
        "LC_ALL": "C.UTF-8",
    }


def prepare(folder):
    home = folder / "python"
    create = ["micromamba", "create", "--yes", "--prefix", home, "--platform", "win-64"]
    channel = ["--override-channels", "--channel", "conda-forge"]
    run(*create, *channel, f"python={_VERSION}", env=os.environ | {"CONDA_OVERRIDE_WIN": "10"})
    site = home / "Lib/site-packages"
    install(site, _PACKAGES, "--platform=win_amd64", f"--python-version={_VERSION}")
    run("wine", "winecfg", "-v", "win10", env=_environment(folder))
    run("wineserver", "--wait", env=_environment(folder))


def build(folder):
    home, compiler = folder / "python", "x86_64-w64-mingw32-gcc"
    includes, libraries = [home / "include"], [home / "python3.dll"]
    build_extension(compiler, "mingw32", includes, libraries, folder / "_native.pyd")


@contextmanager
def python(folder):
    """Yield the words that start Python, and its environment."""
    home, environment = folder / "python", _environment(folder)
    copy_package(folder / "_native.pyd", home / "Lib/site-packages")
    run("wineserver", "--persistent", env=environment)
    try:
        run("wineboot", env=environment)  # Its services must not inherit a pipe, and hold it open.
        # NumPy aborts on wine's own C library.
        yield [*_PIPED, "wine", home / "python.exe"], _environment(folder, ";ucrtbase=n")
    finally:
        run("wineserver", "--kill", env=environment)
