"""Opening what earlier releases stored of a `Learner`, in a pickle or a checkpoint."""

from __future__ import annotations

from typing import Any

from pyclass.errors import PyclassError

# Any change to what `Learner.__getstate__` gives needs a new number, and a step here from the last.
LEARNER_VERSION = 2


def current_learner_state(state: dict[str, Any]) -> dict[str, Any]:
    """Bring a learner's saved state up to the current version, one version at a time."""
    if "version" not in state:
        from pyclass.api.migrations.release_1 import learner_state

        state = learner_state(state)
    if state["version"] == 1:
        from pyclass.api.migrations.release_2 import with_stream_table

        state = with_stream_table(state)
    if state["version"] > LEARNER_VERSION:
        raise PyclassError(
            f"the pickled learner has version {state['version']}, which is newer than this "
            f"pyclass reads ({LEARNER_VERSION}); upgrade pyclass"
        )
    return state
