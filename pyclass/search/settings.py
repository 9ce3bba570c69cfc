"""What a search is asked for."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    """The options of one search, and the counts of classes that they allow."""

    classes: int | None = None  # a fixed count, if the search is not to choose one
    max_classes: int = 64
    covariance: str = "auto"
    hierarchy: bool = False
    snob: bool = False  # use Snob's message, which gives each record wholly to one class
    informative: bool = False  # is being missing modelled?
    n_labelled: int = 0  # the first classes, which labels name: they keep their places
    max_components: int = 1  # for each label
    time_limit: float | None = None
    seed: int = 0
    threads: int = 1  # or DEFAULT_THREADS

    @property
    def most(self) -> int:
        return self.classes or self.max_classes

    @property
    def fewest(self) -> int:
        return self.classes or max(self.n_labelled, 1)

    def allows(self, n_components: int) -> bool:
        return self.fewest <= n_components <= self.most
