"""The fuzzer's harness, on its seeds and on each input that ever failed."""

import subprocess
import sys

import needs
import pytest

sys.path.append(str(needs.CHECKOUT))  # last, so that an installed pyclass stays first
from tools import fuzz


@pytest.mark.parametrize("double", [False, True], ids=["single", "double"])
def test_the_seeds_and_past_finds_pass(double, tmp_path):
    needs.program("clang")
    fuzz.write_seeds(tmp_path / "seeds")
    assert b"level_limit" in (tmp_path / "seeds/drift-learn").read_bytes()
    inputs = [*(tmp_path / "seeds").iterdir(), *(fuzz.HERE / "found").iterdir()]
    program = fuzz.build(tmp_path / "reader", double, "-O0")
    done = subprocess.run([program, "-timeout=20", *inputs], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()[-3000:]
