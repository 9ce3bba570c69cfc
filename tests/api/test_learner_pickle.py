"""A learner pickles as versioned plain data. tests/formats/test_pickles.py has the stored ones."""

import io
import pickle

import numpy as np
import pytest

import pyclass

SCHEMA = {
    "dialect": {"decimal": ","},
    "columns": [{"name": "a", "missing": [-1]}, {"name": "site", "kind": "categorical"}],
}


def records(start, stop):
    values = np.random.default_rng(0).normal(size=stop)
    sites = ["north", "south", "west"]
    rows = [f"{values[n] + n % 2 * 9:.2f};{sites[n % (2 + n // 150) % 3]}\n" for n in range(stop)]
    return io.StringIO("a;site\n" + "".join(rows[start:]).replace(".", ","))


class Named(pyclass.Learner):
    def __init__(self, name):
        super().__init__()
        self.name = name


@pytest.mark.parametrize("count", [0, 60, 100, 237])
def test_it_names_no_private_class_and_goes_on_as_it_would_have(count):
    named = set()

    class Watching(pickle.Unpickler):
        def find_class(self, module, name):
            named.update([name] if module.startswith("pyclass") else [])
            return super().find_class(module, name)

    learner = pyclass.Learner(half_life=300, schema=SCHEMA, missing="informative", alarm_rate=0.1)
    learner.learn(records(0, count) if count else [])
    restored = Watching(io.BytesIO(pickle.dumps(learner))).load()
    assert named == {"Learner"}
    ours, theirs = restored.learn(records(count, 600)), learner.learn(records(count, 600))
    np.testing.assert_equal(vars(ours), vars(theirs))
    assert restored.model.report("json") == learner.model.report("json")


def test_a_subclass_keeps_its_attributes():
    restored = Named.__new__(Named)
    restored.__setstate__(Named("pump").__getstate__())
    assert (restored.name, restored.warming_up) == ("pump", True)


def test_a_newer_version_is_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("pyclass.api.learner.LEARNER_VERSION", 99)
        data = pickle.dumps(pyclass.Learner())
    with pytest.raises(pyclass.PyclassError, match=r"version 99.*upgrade pyclass"):
        pickle.loads(data)
