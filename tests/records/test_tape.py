import io
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pyclass.errors import PyclassError
from pyclass.pipeline.encoded import read_batches
from pyclass.pipeline.tables import open_table, write_tape
from pyclass.records.options import ReadOptions

TEXT = "a,skip,site,n\n1.5,0,north,10\n2.5,0,,2\n3,0,east,2\n"
VALUES = np.array([[1.5, 1, 10], [2.5, np.nan, 2], [3, 0, 2]])


@pytest.fixture
def tape(tmp_path):
    write_tape(io.StringIO(TEXT), tmp_path / "tape", ReadOptions(ignore=["skip"])).close()
    return tmp_path / "tape"


def test_a_tape_is_the_table_that_was_written(tape):
    table = open_table(tape)
    assert table.schema == open_table(io.StringIO(TEXT), ReadOptions(ignore=["skip"])).schema
    assert_array_equal(table.read(0, 3), VALUES)
    assert_array_equal(next(read_batches(tape, table.schema)).values, VALUES)


def test_options_still_apply(tape):
    options = ReadOptions({"n": "count"}, ["skip", 0], 0.25, {"site": "categorical"}, 2)
    table = open_table(tape, options)
    assert [(c.name, c.kind, c.precision) for c in table.schema.columns] == [("n", "count", 0.25)]
    assert_array_equal(table.read(0, 9), VALUES[:2, [2, 1]])
    table = open_table(tape, ReadOptions({"n": "categorical"}))
    assert table.schema.columns[2].categories == ("10", "2")
    with pytest.raises(PyclassError, match="written without column 'skip'"):
        open_table(tape, ReadOptions({"skip": "real"}))


def test_any_damage_is_refused(tape):
    whole = tape.read_bytes()
    places = range(12, len(whole), 3)
    flipped = [whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :] for at in places]
    for data in flipped + [whole[:at] for at in places]:
        tape.write_bytes(data)
        with pytest.raises(PyclassError, match=r"damaged|version"), open_table(tape) as table:
            table.read(0, 3)


def test_threads_read_across_chunks(tmp_path):
    array = np.random.default_rng(0).normal(size=(50_000, 3))
    write_tape(array, tmp_path / "tape").close()
    with open_table(tmp_path / "tape") as table, ThreadPoolExecutor(4) as pool:
        parts = pool.map(lambda at: table.read(at, at + 777), range(0, len(array), 777))
        assert_array_equal(np.vstack(list(parts)), array)


def test_memory_does_not_grow_with_rows(tmp_path):
    path = tmp_path / "long.csv"
    path.write_text("a,b,c,d\n" + "1.25,2,3,x\n4,5.5,6,y\n" * 400_000)
    tracemalloc.start()
    try:
        open_table(path).close()
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_advice_on_a_sentinel_lapses_once_it_is_taken(tmp_path):
    text = "a,b,c\n" + "".join(f"{n * 7 % 11 if n % 20 else -200},{n % 3},\n" for n in range(100))
    write_tape(io.StringIO(text), tmp_path / "tape").close()
    with open_table(tmp_path / "tape") as table:
        blank, advice = table.notes
    assert "-200 stands far" in advice
    with open_table(tmp_path / "tape", ReadOptions(missing_value=-200)) as table:
        assert table.notes == [blank]
