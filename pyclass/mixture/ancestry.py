"""What a model file remembers of the models before it, so that their updates still merge."""

from __future__ import annotations

from dataclasses import dataclass

from pyclass.mixture import plain
from pyclass.mixture.envelope import checksum, unseal
from pyclass.mixture.file import from_bytes, to_bytes
from pyclass.mixture.stored import StoredModel
from pyclass.mixture.update import Run, Update


@dataclass(frozen=True)
class Ancestry:
    """The line of models that ends in this one. Each is known by its file's checksum.

    A device's next update replaces its last, so the model is kept as a `base` and the `updates`
    that were folded into it. Once devices run a result of that merge, it becomes the base.
    """

    tags: dict[int, tuple[int, ...]]  # Each model had these classes.
    base: StoredModel | None = None
    updates: tuple[Update, ...] = ()
    results: tuple[int, ...] = ()  # These models came after the base.
    settled: tuple[Run, ...] = ()  # The base holds records of these runs.

    @classmethod
    def read(cls, data: bytes, origin: str) -> Ancestry:
        """Read a model file's ancestry, and add that model to it."""
        own = {checksum(data): from_bytes(data, origin).mixture.tags}
        with unseal(data, "model", origin) as entries:
            if "ancestry" not in entries:
                return cls(own)
            held = plain.unpack(entries["ancestry"])
            return cls(
                held["tags"] | own,
                held["base"] and from_bytes(held["base"], origin),
                tuple(Update("an update merged before", *rest) for rest in held["updates"]),
                (*held["results"], *own) if held["base"] else (),
                held["settled"],
            )

    def pack(self) -> bytes:
        base, updates = self.base and to_bytes(self.base), [update[1:] for update in self.updates]
        return plain.pack(vars(self) | {"base": base, "updates": updates})

    def settle(self) -> Ancestry:
        """Make the latest model the base."""
        return Ancestry(self.tags, settled=(*self.settled, *(u.run for u in self.updates)))
