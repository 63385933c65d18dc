"""Directions in the space of random values, and what is placed along them."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias


class Direction(NamedTuple):
    """The value `sum(weights * xi[entries])`, with sorted entries that all have positive width.

    Entry `space.size + s` stands for the outcome number of the joint finite source s. With a
    breakpoint at every inner whole number, each outcome is a piece of its own.
    """

    entries: tuple[int, ...]
    weights: tuple[float, ...]

    @staticmethod
    def axis(entry: int) -> "Direction":
        return Direction((int(entry),), (1.0,))


class Split(NamedTuple):
    """The half-space where a direction is above `at`, or else at most `at`."""

    direction: Direction
    at: float
    above: bool


class FoldRequest(NamedTuple):
    """One entry of a user's fold: the value `direction + offset`, and its own breakpoints."""

    label: str
    """The fold in the user's names, for messages."""
    direction: Direction
    offset: float
    breakpoints: int | None
    at: tuple[float, ...] | None
    """Sorted, distinct and finite places, on the user's scale, which includes the offset."""


Knots: TypeAlias = Mapping[Direction, tuple[float, ...]]
"""Sorted breakpoints by direction. An axis that is left out has none."""
