"""Checks on what a caller passes."""

from __future__ import annotations

import math
from numbers import Integral, Real
from typing import Any

from pyclass.errors import PyclassError
from pyclass.kernel.team import DEFAULT_THREADS
from pyclass.search import tuning
from pyclass.search.settings import Settings

CLASS_LIMIT = 4096
MAX_CLASSES, MAX_IMAGE_CLASSES = 64, 20


def whole(name: str, value: Any, least: int = 1, most: float = math.inf) -> int:
    """Return the argument `name` as an integer from `least` to `most`, or raise an error."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"from {least} to {most:,}" if most < math.inf else f"from {least} up"
        raise PyclassError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value)


def positive(name: str, value: Any, below: float = math.inf) -> float:
    """Return the argument `name` as a number between 0 and `below`, or raise an error."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < below:
        limit = f" and below {below:g}" if below < math.inf else ""
        raise PyclassError(f"{name} must be a number above 0{limit}, not {value!r}")
    return float(value)


def choice(name: str, value: Any, *choices: str) -> str:
    """Return the argument `name` if it is one of `choices`, or raise an error."""
    if not isinstance(value, str) or value not in choices:
        raise PyclassError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
    return value


def thread_count(threads: int | None) -> int:
    return DEFAULT_THREADS if threads is None else whole("threads", threads, most=1024)


def component_cap(max_components: int | None, labels: Any) -> int:
    """Return the most components that a class may have, which is 1 without labels."""
    if max_components is None:
        return 1 if labels is None else tuning.MOST_COMPONENTS
    cap = whole("max_components", max_components, most=CLASS_LIMIT)
    return 1 if labels is None else cap


def settings_of(
    classes: int | None,
    max_classes: int | None,
    covariance: str,
    hierarchy: bool,
    criterion: str,
    missing: str,
    time_limit: float | None,
    seed: int,
    threads: int | None,
    default_cap: int = MAX_CLASSES,
) -> Settings:
    """Check the arguments of a search. `classes` may exceed a cap only if that was not given."""
    cap = default_cap if max_classes is None else max_classes
    settings = Settings(
        classes=None if classes is None else whole("classes", classes, most=CLASS_LIMIT),
        max_classes=whole("max_classes", cap, most=CLASS_LIMIT),
        covariance=choice("covariance", covariance, "auto", "independent", "full"),
        hierarchy=bool(hierarchy),
        snob=choice("criterion", criterion, "bayes", "snob") == "snob",
        informative=choice("missing", missing, "ignore", "informative") == "informative",
        time_limit=None if time_limit is None else positive("time_limit", time_limit),
        seed=whole("seed", seed, least=0),
        threads=thread_count(threads),
    )
    if max_classes is not None and settings.max_classes < settings.most:
        raise PyclassError(f"classes is {classes}, which is more than max_classes; leave one out")
    return settings
