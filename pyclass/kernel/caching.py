"""Quicker forms of two standard tools, for objects that a search makes by the thousand."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from dataclasses import replace
    from functools import cached_property
else:

    def replace(instance: Any, /, **changes: Any) -> Any:
        """Copy a dataclass with changes. It must have no `__post_init__` or `init=False`."""
        old, new = vars(instance), object.__new__(type(instance))
        vars(new).update({name: old[name] for name in instance.__dataclass_fields__}, **changes)
        return new

    class cached_property:
        """A cached property without the slow lock that functools takes before Python 3.12."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            value = instance.__dict__[self._name] = self._compute(instance)
            return value


__all__ = ["cached_property", "replace"]
