"""Directions that the model itself suggests.

A best decision bends where one bound on it takes over from another, and where one decision
becomes cheaper than another. So the candidates are the random parts of rows and of costs, and
their differences, each with the place where it is zero.
"""

from collections import defaultdict
from itertools import combinations
from typing import NamedTuple

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.alike import multiples
from foldwise.canonical.directions import Direction
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE, Terms
from foldwise.rule_programs.lifting.request import normalised

_LONGEST = 3
"""The most entries in a direction. Longer folds of continuous values have no cheap moments."""
_MOST_COMPARED = 12
"""Differences are taken among at most this many rows of a kind, since pairs grow as a square."""
_MOST_HINTS = 2_000
"""Hints are handled one at a time, so this keeps a large model from spending long on them."""


class Hint(NamedTuple):
    direction: Direction
    at: float


def hints(form: Form) -> dict[int, list[Hint]]:
    """Short directions within one level, by their first entry."""
    level = np.append(form.level, 0)
    rows, cost = form.rows, form.cost
    adaptive = level[rows.decision] > 0
    leader, factor = multiples(_sorted(rows.where(adaptive)))
    data = rows.where(rows.decision == NONE).times(1 / factor)
    adaptive_cost = cost.where(level[cost.decision] > 0)
    none = np.full(len(adaptive_cost.row), NONE)
    costs = Terms(
        form.decisions.size, adaptive_cost.decision, none, adaptive_cost.random, adaptive_cost.value
    )
    found: dict[Hint, None] = {}
    for terms, family in ((data, leader), (costs, np.zeros(costs.size, dtype=np.int64))):
        for affine in _with_differences(terms, family):
            if hint := _hint(form, affine):
                found[hint] = None
    by_entry = defaultdict(list)
    for hint in found:
        by_entry[hint.direction.entries[0]].append(hint)
    return dict(by_entry)


def _sorted(terms: Terms) -> Terms:
    return Terms.summed(terms.size, terms.row, terms.decision, terms.random, terms.value)


def _with_differences(terms: Terms, family: np.ndarray) -> list[dict[int, float]]:
    """Short rows that hold a random value, and differences within a family, as {entry: weight}."""
    length = np.bincount(terms.row[terms.random != NONE], minlength=terms.size)
    short = np.flatnonzero((length > 0) & (length <= _LONGEST))[:_MOST_HINTS]
    kept = terms.where(np.isin(terms.row, short))
    affine: dict[int, dict[int, float]] = defaultdict(dict)
    for row, entry, value in zip(
        *(a.tolist() for a in (kept.row, kept.random, kept.value)), strict=True
    ):
        affine[row][entry] = value
    families = defaultdict(list)
    for row, weights in affine.items():
        families[family[row]].append(weights)
    differences = [
        {entry: one.get(entry, 0.0) - other.get(entry, 0.0) for entry in {*one, *other}}
        for members in families.values()
        for one, other in combinations(members[:_MOST_COMPARED], 2)
    ]
    return [*affine.values(), *differences[:_MOST_HINTS]]


def _hint(form: Form, affine: dict[int, float]) -> Hint | None:
    """The direction of an affine function of the random values, and the place where it is zero.
    None if it is too long or spans several levels."""
    space = form.space
    largest = max(abs(weight) for entry, weight in affine.items() if entry != NONE)
    held = sorted(e for e, w in affine.items() if e != NONE and abs(w) > 1e-9 * largest)
    entries = [entry for entry in held if space.level[entry] > 0]
    if not 0 < len(entries) <= _LONGEST or np.ptp(space.level[entries]):
        return None
    offset = affine.get(NONE, 0.0) + sum(affine[e] * space.low[e] for e in held if e not in entries)
    weights: Floats = np.array([affine[entry] for entry in entries])
    direction, _ = normalised(np.array(entries), weights)
    return Hint(direction, float(-offset * direction.weights[0] / weights[0]))
