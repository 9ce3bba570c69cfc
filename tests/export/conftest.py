import itertools

import pytest
from exports import Export


@pytest.fixture
def export(tmp_path, tmp_path_factory):
    folders = (tmp_path / str(number) for number in itertools.count())
    home = tmp_path_factory.getbasetemp()
    return lambda model, learn=False, spares=0: Export(model, next(folders), home, learn, spares)
