import pytest

from pyclass.kernel.passes import PATH_NAMES


@pytest.fixture(params=PATH_NAMES, scope="module")
def path(request):
    """Runs a test on each vector path that this machine has."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYCLASS_KERNEL", request.param)
        yield request.param
