"""What a family says of itself."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pyclass.errors import PyclassError
from pyclass.kernel import _native
from pyclass.kernel.layout import FAMILIES, Support, _read_family

ffi, lib = _native.ffi, _native.lib
DEFINITIONS = {
    "positive": lambda x: x > 0,
    "count": lambda x: x == math.inf or (x >= 0 and x.is_integer()),
}


@given(st.floats() | st.integers(-3, 3).map(float))
def test_each_support_is_as_the_textbook_defines_it(value):
    for kind, family in FAMILIES.items():
        allowed = math.isnan(value) or DEFINITIONS.get(kind, lambda _: True)(value)
        assert family.support.excludes(np.array([value])).tolist() == [not allowed]
        assert family.support.restricted == (kind in DEFINITIONS)


@pytest.mark.parametrize(
    ("support", "words", "allowed"),
    [
        (FAMILIES["positive"].support, "above 0", [0.5, 1, 2]),
        (FAMILIES["count"].support, "a whole number from 0 up", [0, 1, 2]),
        (Support(0, 1, open=True, discrete=False), "above 0 and below 1", [0.5]),
        (Support(0, 1, open=False, discrete=True), "a whole number from 0 to 1", [0, 1]),
        (Support(-math.inf, 0, open=False, discrete=False), "up to 0", [-1, 0]),
        (Support(-math.inf, math.inf, open=False, discrete=True), "a whole number", [-1, 0, 1, 2]),
    ],
)
def test_a_support_allows_what_its_words_say(support, words, allowed):
    values = np.array([-1, 0, 0.5, 1, 2])
    assert support.requirement == words
    assert values[~support.excludes(values)].tolist() == allowed


@pytest.mark.parametrize(
    ("field", "blank"),
    [
        ("sample_points", ffi.NULL),
        ("decode", ffi.NULL),
        ("support", (0, 0, 0, 0)),
        ("transform", lib.PC_LOGARITHM),
    ],
)
def test_an_incomplete_family_is_refused_by_name(field, blank):
    family = ffi.new("pc_family *", lib.pc_family_at(FAMILIES["count"].index)[0])
    setattr(family, field, blank)
    with pytest.raises(PyclassError, match=f"'count'.* lacks .*{field}"):
        _read_family(0, family)
