"""Sets of possible values that have no probabilities."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from foldwise.arrays import Floats
from foldwise.distributions.parts import Part
from foldwise.errors import UnsupportedError


@dataclass(frozen=True, eq=False)
class UncertaintySet(ABC):
    """The points of a box that lie within some *faces*: `sum_i terms(i, x[i]) <= room`.

    It is convex and has an interior. Asking for its mean or for draws raises an error, so that
    nothing can take its centre for a mean by mistake.
    """

    name: str
    """The random array that it belongs to, for messages."""
    low: Floats
    high: Floats
    centre: Floats
    """A point strictly inside."""
    lack: ClassVar[str]
    """Why it has no mean, as the rest of a sentence that starts with its name."""

    @property
    @abstractmethod
    def room(self) -> Floats:
        """The limit of each face. Faces that the box implies are left out."""

    @property
    @abstractmethod
    def kinks(self) -> Floats:
        """The values of an entry at which `terms` bends."""

    @abstractmethod
    def terms(self, place: int, values: Floats) -> Floats:
        """(values, faces) what one entry adds to each face. It is convex in the value."""

    @abstractmethod
    def extremes(self, directions: Floats, held: Floats | None = None) -> Floats:
        """For each row, the point furthest along it that agrees with `held` where that is no NaN.

        Each row of `held` must be part of some point of the set.
        """

    @abstractmethod
    def corners(self, up: Floats, down: Floats, most: int) -> tuple[Floats, Floats]:
        """At most so many points of the set, with shares, whose mix lies on average about `up`
        above the centre and `down` below it."""

    @abstractmethod
    def drawn_in(self, point: Floats) -> Floats:
        """A point of the box, moved towards the centre until it is in the set."""

    def uniform(self) -> Part | None:
        """The distribution on it, if the user declared one and its moments are within reach."""
        return None

    @property
    def spread(self) -> Floats:
        return self.high - self.low

    @property
    def mean(self) -> Floats:
        if (part := self.uniform()) is None:
            raise self.no_mean("an expected value")
        return part.mean

    def sample(self, rng: np.random.Generator, count: int) -> Floats:
        if (part := self.uniform()) is None:
            raise UnsupportedError(
                f'"{self.name}" {self.lack}, so it cannot be sampled. Give outcomes of your own '
                "with model.simulate(policy, history=...), such as result.worst_outcome."
            )
        return part.sample(rng, count)

    def no_mean(self, what: str, remedy: str = "") -> UnsupportedError:
        """The refusal of something that needs a mean over the set."""
        return UnsupportedError(
            f'A mean over "{self.name}" is needed for {what}, but "{self.name}" {self.lack}. '
            "Put what depends on it inside fw.worst_case(...) or in constraints, which cover the "
            f"whole set.{remedy}"
        )
