import pickle

from pyclass.errors import PyclassError, RecordError


def test_an_error_keeps_its_place_apart_from_its_reason_between_processes():
    error = pickle.loads(pickle.dumps(RecordError("day: 1.csv, line 3", "bad: mend it")))
    assert (type(error), error.reason) == (RecordError, "bad: mend it")
    assert str(error) == "day: 1.csv, line 3: bad: mend it"
    assert PyclassError("bad: mend it").reason == "bad: mend it"
