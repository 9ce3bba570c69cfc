"""A learner's warm-up types its columns as a fit does."""

import pytest
from tables import CLEAN, opened, stream

from pyclass.feed.sources import read_raw_batches
from pyclass.records.options import ReadOptions
from pyclass.records.warm_up import WarmUp
from pyclass.schema import Dialect


def warmed_up(*texts):
    warm_up = WarmUp(ReadOptions())
    for text in texts:
        for batch in read_raw_batches(stream(text), Dialect()):
            warm_up.take(batch)
    return warm_up.infer_types(warm_up.held(), {}, ())


@pytest.mark.parametrize(
    "text",
    [CLEAN, "a,b\n1,7\n5,off\n2,8\n9,on\n", "a;b;c\n1,5;-;x\n7,5;-;y\n2,5;-;x\n"],
    ids=["clean", "as many words as numbers", "decimal commas and placeholders"],
)
def test_the_schema_is_that_of_a_fit(text):
    with opened(text) as table:
        assert warmed_up(text).schema == table.schema


def test_a_typo_is_a_gap_and_a_constant_column_gets_no_note():
    _, values, notes = warmed_up("a;b\n1,5;7\n1,234;7\n", "a;b\n2,5;7\n3x;7\n4,5;7\n")
    assert values[:, 0].tolist() == pytest.approx([1.5, 1.234, 2.5, float("nan"), 4.5], nan_ok=True)
    assert notes == ["column 'a': took '3x' as missing"]
