import pytest
from tables import CLEAN, opened

from pyclass.errors import PyclassError
from pyclass.schema import Schema

SCHEMA = opened(CLEAN).schema


def test_a_schema_comes_back_from_its_map():
    assert Schema.from_map(SCHEMA.to_map()) == SCHEMA


@pytest.mark.parametrize(
    "change",
    [
        {"columns": None},
        {"columns": [5]},
        {"columns": [{"name": "a", "kind": "imaginary"}]},
        {"columns": [{"name": "a", "kind": "real", "precision": float("nan")}]},
        {"columns": [{"name": "a", "kind": "categorical", "categories": ["x", "x"]}]},
        {"source_names": [1]},
        {"dialect": {"delimiter": "ab"}},
        {"dialect": {"encoding": "unheard-of"}},
    ],
)
def test_a_damaged_schema_is_refused(change):
    with pytest.raises(PyclassError):
        Schema.from_map(SCHEMA.to_map() | change)
