"""32-bit Arm, as on a Raspberry Pi: Debian's Python and NumPy under qemu-arm."""

import os
import shlex
import sys
from contextlib import contextmanager

from tools.platforms.building import build_extension, copy_package, install, run

TESTS = ["formats/test_stored.py", "records/test_tape.py"]

_DEBIAN = ["python3", "libpython3-dev", "python3-numpy", "python3-cffi", "python3-msgpack"]
_DEBIAN += ["python3-hypothesis"]
_PURE = ["filelock", "tqdm", "loky", "charset-normalizer", "pyserial", "pytest", "pytest-timeout"]
_SITE = "root/usr/lib/python3/dist-packages"


def prepare(folder):
    """Download with lists of apt's own, and unpack. Nothing is installed on this machine."""
    for name in ("lists/partial", "cache/archives/partial"):
        (folder / name).mkdir(parents=True, exist_ok=True)
    (folder / "status").touch()
    settings = {
        "APT::Architecture": "armhf",
        "APT::Architectures": "armhf",
        "Dir::State::Lists": folder / "lists",
        "Dir::State::status": folder / "status",
        "Dir::Cache": folder / "cache",
        "Acquire::Retries": 3,
    }
    apt = ["apt-get", "-qq", *(f"-o{name}={value}" for name, value in settings.items())]
    run(*apt, "update")
    run(*apt, "install", "--download-only", "--no-install-recommends", *_DEBIAN)
    for archive in (folder / "cache/archives").glob("*.deb"):
        run("dpkg", "--extract", archive, folder / "root")
    install(folder / _SITE, _PURE, "--platform=linux_armv7l")
    # The emulator would take ten times as long to compile these.
    modules = (folder / "root/usr/lib").glob("python3*")
    run(sys.executable, "-m", "compileall", "-qq", "-x", "/tests?/|/pygments/|distutils", *modules)


def build(folder):
    headers = folder / "root/usr/include"
    includes = [*headers.glob("python3.*"), headers]
    build_extension(
        "arm-linux-gnueabihf-gcc", "unix", includes, ["-lm"], folder / "_native.abi3.so"
    )


@contextmanager
def python(folder):
    """Yield the words that start Python, and its environment."""
    root, script = folder / "root", folder / "root/usr/bin/emulated"
    copy_package(folder / "_native.abi3.so", folder / _SITE)
    run(sys.executable, "-m", "compileall", "-qq", folder / _SITE / "pyclass")
    libraries = [root / "usr/lib/arm-linux-gnueabihf" / name for name in ("", "blas", "lapack")]
    search = ":".join(map(str, [root / "lib/arm-linux-gnueabihf", *libraries]))
    # The script is `sys.executable`, so the processes that a test starts are emulated too.
    words = ["qemu-arm", "-L", root, "-E", f"LD_LIBRARY_PATH={search}", "-0", script]
    words.append(root / "usr/bin/python3")
    script.write_text(f'#!/bin/sh\nexec {shlex.join(map(str, words))} "$@"\n')
    script.chmod(0o755)
    yield [script], os.environ | {"PYTHONHOME": str(root / "usr")}
