"""One rule as a formula in the user's names.

A ramp is the difference of two hinges: clip(u - s, 0, w) = max(u - s, 0) - max(u - s - w, 0).
A hinge at or below the least value of u is linear, and one at or above the greatest is zero.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from foldwise.arrays import Floats, Ints, Sparse
from foldwise.canonical.directions import Direction, Split
from foldwise.policies.observations.faults import assignment, listing
from foldwise.policies.observations.support import Support
from foldwise.policies.piecewise.ramps import RampRules

_TERMS = 40
_OUTCOMES = 20
"""The most terms of a sum, and rows of a table, that a reader can still take in."""
_NOISE = 1e-9
"""A term that moves a rule by less than this share of its size is the solver's noise."""


@dataclass
class Formula:
    """`constant + sum of linear[e] * point[e] + sum of hinges[u, z] * max(u - z, 0)`."""

    constant: float
    linear: dict[int, float] = field(default_factory=lambda: defaultdict(float))
    hinges: dict[tuple[Direction, float], float] = field(default_factory=lambda: defaultdict(float))


def direction(weights: Sparse, row: int) -> tuple[Direction, float]:
    """A row as a multiple of a direction whose first weight is 1 or -1, and that multiple."""
    span = slice(weights.indptr[row], weights.indptr[row + 1])
    return _normalised(weights.indices[span], weights.data[span])


def _normalised(entries: Ints, values: Floats) -> tuple[Direction, float]:
    entries, values = entries[values != 0], values[values != 0]
    scale = abs(float(values[0])) if len(values) else 1.0
    return Direction(tuple(entries.tolist()), tuple((values / scale).tolist())), scale


class Region:
    """A set around a cell: the ranges, the polytopes' inequalities and the cell's own splits."""

    def __init__(self, support: Support, splits: Iterable[Split] = ()) -> None:
        self.low = np.pad(support.low, (0, support.sources))
        self.high = np.pad(support.high, (0, support.sources))
        for finite in support.finite:
            self.high[support.size + finite.source] = len(finite.points) - 1
        self._most: dict[Direction, float] = defaultdict(lambda: np.inf)
        for polytope in support.polytopes:
            for row, bound in zip(polytope.matrix, polytope.bound, strict=True):
                along, scale = _normalised(polytope.entries, row)
                self._most[along] = min(self._most[along], bound / scale)
        for along, at, above in splits:
            along, at = (_opposite(along), -at) if above else (along, at)
            self._most[along] = min(self._most[along], at)
        for along in [along for along in self._most if len(along.entries) == 1]:
            entry = along.entries[0]
            self.low[entry], self.high[entry] = self.extent(Direction.axis(entry))

    def extent(self, along: Direction) -> tuple[float, float]:
        """Bounds on a direction's value."""
        entries = list(along.entries)
        ends = np.array([self.low[entries], self.high[entries]]) * along.weights
        least = max(ends.min(axis=0).sum(), -self._most[_opposite(along)])
        return least, min(ends.max(axis=0).sum(), self._most[along])


def _opposite(along: Direction) -> Direction:
    return Direction(along.entries, tuple(-weight for weight in along.weights))


def formula(table: RampRules, rule: int, region: Region, size: float) -> Formula:
    """A rule as it is within a region, less the terms that are negligible beside `size`."""
    low, high = region.low, region.high
    whole, beyond = Formula(float(table.constant[rule])), {}
    size, slopes = size + abs(whole.constant), table.slopes[[rule]]
    for ramp, slope in zip(slopes.indices, slopes.data, strict=True):
        along, scale = direction(table.ramp_weights, ramp)
        least, most = region.extent(along)
        start, width = table.ramp_start[ramp] / scale, table.ramp_width[ramp] / scale
        size += abs(slope) * scale * min(width, most - least)
        near = 1e-11 * (most - least)
        for at, weight in ((start, slope * scale), (start + width, -slope * scale)):
            if at <= least + near:
                whole.constant -= weight * at
                for entry, share in zip(*along, strict=True):
                    whole.linear[entry] += weight * share
            elif at < most - near:
                # One ramp ends where the next begins, up to rounding.
                key = along, float(f"{at:.13g}") if abs(at) > near else 0.0
                whole.hinges[key] += weight
                beyond[key] = most - at
    noise = _NOISE * size
    return Formula(
        whole.constant if abs(whole.constant) > noise else 0.0,
        {
            entry: weight
            for entry, weight in sorted(whole.linear.items())
            if abs(weight) * max(abs(low[entry]), abs(high[entry])) > noise
        },
        {
            key: value
            for key, value in sorted(whole.hinges.items())
            if abs(value) * beyond[key] > noise
        },
    )


def lines(rule: Formula, support: Support, subject: str) -> list[str]:
    """`subject = ...`, with a table for each part that goes by a joint distribution's outcome."""
    linear, hinges, constant = dict(rule.linear), dict(rule.hinges), rule.constant
    tables = {}
    for finite in support.finite:
        place = support.size + finite.source
        axis = Direction.axis(place)
        kinks = {at: hinges.pop((along, at)) for along, at in list(hinges) if along == axis}
        if kinks or place in linear:
            number = np.arange(min(len(finite.points), _OUTCOMES))
            values = linear.pop(place, 0.0) * number
            tables[finite] = values + sum(w * np.maximum(number - at, 0) for at, w in kinks.items())
    terms = [(weight, _label(support, entry)) for entry, weight in linear.items()]
    terms += [(w, f"max({text(along, support, -at)}, 0)") for (along, at), w in hinges.items()]
    below = []
    for count, (finite, values) in enumerate(tables.items(), start=1):
        name = f"table{count if len(tables) > 1 else ''}"
        values, constant = values + constant, 0.0
        values[np.abs(values) <= _NOISE * np.abs(values).max()] = 0.0
        terms.append((1.0, name))
        for value, point in zip(values, finite.points, strict=False):
            outcome = assignment(support.names, finite.entries, point)
            below.append(f"  {name} = {short(value)} if {outcome}")
        if len(finite.points) > len(values):
            below.append(f"  ... and {len(finite.points) - len(values):,} more outcomes")
    words = _signed([(constant, ""), *terms])
    if len(line := f"{subject} = {' '.join(words)}") <= 88:
        return [line, *below]
    return [f"{subject} = {words[0]}", *(f"    {word}" for word in words[1:]), *below]


def text(along: Direction, support: Support, offset: float = 0.0) -> str:
    """A direction, as in `price[0] - price[1] + 2`."""
    terms = [(weight, _label(support, entry)) for entry, weight in zip(*along, strict=True)]
    return " ".join(_signed([*terms, (offset, "")]))


def short(value: float) -> str:
    return f"{value + 0.0:.8g}"


def _label(support: Support, entry: int) -> str:
    if entry < support.size:
        return support.names.label(entry)
    members = np.flatnonzero(support.source == entry - support.size).tolist()
    return f"outcome_number({listing([support.names.label(member) for member in members], 3)})"


def _signed(terms: list[tuple[float, str]]) -> list[str]:
    """The words of a sum. An empty name makes a constant."""
    terms, words = [term for term in terms if term[0]], list[str]()
    for weight, name in terms[:_TERMS]:
        factor = short(abs(weight))
        word = factor if not name else name if factor == "1" else f"{factor} * {name}"
        sign = ("- " if weight < 0 else "+ ") if words else ("-" if weight < 0 else "")
        words.append(sign + word)
    if len(terms) > _TERMS:
        words.append(f"... and {len(terms) - _TERMS:,} more terms")
    return words or ["0"]
