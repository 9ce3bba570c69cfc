"""python -m tools.platforms [TARGET...]: build for other systems, and run where they are emulated.

docs/reference/platforms.md says what it needs.
"""

import argparse
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from tools.platforms import arm, compiled, windows
from tools.platforms.building import CHECKOUT, run

USES = [Path(__file__).with_name("uses.py"), CHECKOUT / "examples"]


def emulate(system, folder):
    system.prepare(folder)
    system.build(folder)
    linux, own = folder / "on_linux", folder / "uses"
    linux.mkdir()
    own.mkdir()
    run(sys.executable, *USES, cwd=linux)
    with system.python(folder) as (python, environment):
        for name in ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE"):
            environment.pop(name, None)
        run(*python, *USES, linux, cwd=own, env=environment)
        pytest = ["-m", "pytest", "-q", "-p", "no:cacheprovider", "--timeout=300"]
        pytest += ["-k", "not test_a_device"]  # These need a compiler.
        said = run(*python, *pytest, *system.TESTS, cwd=CHECKOUT / "tests", env=environment)
    return f"ran the three uses; {said.splitlines()[-1]}"


TARGETS = {
    "arm": partial(emulate, arm),
    "windows": partial(emulate, windows),
    "macos": partial(compiled.compile_for, "aarch64-macos"),
    "musl": partial(compiled.compile_for, "aarch64-linux-musl"),
    "msvc": compiled.check_for_msvc,
}


def check(name):
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        outcome = TARGETS[name](Path(folder))
    print(f"{name}, in {time.monotonic() - began:.0f} s: {outcome}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="TARGET", help=", ".join(TARGETS))
    names = parser.parse_args().targets or TARGETS
    if unknown := set(names).difference(TARGETS):
        parser.error(f"no such target: {', '.join(sorted(unknown))}")
    os.chdir(CHECKOUT)
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(check, names))


if __name__ == "__main__":
    main()
