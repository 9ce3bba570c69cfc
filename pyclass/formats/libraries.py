"""What the readers that use other libraries share."""

from collections.abc import Iterator
from contextlib import contextmanager

from pyclass.errors import PyclassError


@contextmanager
def library_faults(origin: str, form: str) -> Iterator[None]:
    """Whatever a library raises on a damaged file, as our own error."""
    try:
        yield
    except PyclassError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise PyclassError(
            f"{origin}: cannot read it as {form} ({cause}); save it again"
        ) from error
