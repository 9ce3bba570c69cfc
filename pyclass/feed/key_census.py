"""Which keys a stream with no model has had, and which of them belong to most of its records."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection

from pyclass.records.options import WARM_UP_RECORDS

MINORITY = "only records of another kind than most have it"


class KeyCensus:
    """Counts the sets of keys that the records of a warm-up have."""

    def __init__(self) -> None:
        self.n_records = 0
        self._counts: Counter[frozenset[str]] = Counter()

    @property
    def is_complete(self) -> bool:
        return self.n_records >= WARM_UP_RECORDS

    def add(self, keys: Collection[str], count: int) -> None:
        if count := min(count, WARM_UP_RECORDS - self.n_records):
            self._counts[frozenset(keys)] += count
            self.n_records += count

    def seen(self) -> set[str]:
        return set().union(*self._counts)

    def minority(self, among: Collection[str]) -> set[str]:
        """Return the keys outside the commonest kind of record. Sharing a key makes one kind."""
        kinds: dict[frozenset[str], int] = {}
        for own, count in self._counts.items():
            keys = own.intersection(among)
            for kind in [kind for kind in kinds if kind & keys]:
                keys, count = keys | kind, count + kinds.pop(kind)
            if keys:
                kinds[keys] = count
        commonest = max(kinds, key=kinds.__getitem__, default=frozenset())
        return set().union(*kinds) - commonest
