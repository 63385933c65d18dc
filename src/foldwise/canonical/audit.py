"""A last check of a policy, against the model's own rows and in the user's own units.

The checks in `lp` cover every outcome, but only of the program that the model became. This one
covers a few outcomes, and trusts none of the steps between: rewriting, scaling, lifting, tabling.
"""

from dataclasses import dataclass, replace

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.canonical.form import Form
from foldwise.canonical.space import Space
from foldwise.canonical.terms import Terms
from foldwise.distributions.parts import Outcomes

_POINTS = 12
"""The number of outcomes. A fault in those steps shows in most outcomes, so few are enough."""
_TOLERANCE = 1e-6
"""A user's row is a sum of many rows of the program, each with a tolerance of its own."""


@dataclass(frozen=True, eq=False)
class Audit:
    """A model's rows and bounds, with the outcomes in which to try them."""

    rows: Terms
    equal: Bools
    lower: Floats
    upper: Floats
    magnitude: Floats
    """The greatest absolute value of each random entry."""
    points: Floats
    """One outcome a row: the random values, and then the outcome number of each source."""

    @staticmethod
    def of(form: Form) -> "Audit":
        lower, upper, space = form.decisions.lower, form.decisions.upper, form.space
        return Audit(form.rows, form.equal, lower, upper, space.magnitude, _points(space))

    def holds(self, x: Floats, size: Floats) -> bool:
        """Whether the decisions `x` at the first so many points meet every row and bound.

        They may miss by a share of the row's terms, in which each decision counts at its `size`.
        """
        xi = self.points[: len(x), : len(self.magnitude)]
        sizes = replace(self.rows, value=np.abs(self.rows.value))
        room = _TOLERANCE * sizes.evaluate(size[None], self.magnitude[None])
        values = self.rows.evaluate(x, xi)
        inside = np.abs(x - np.clip(x, self.lower, self.upper)) <= _TOLERANCE * size
        return bool(inside.all() and (np.where(self.equal, np.abs(values), -values) <= room).all())


def _points(space: Space) -> Floats:
    """The lowest outcome, the highest, and some mixed ones. Probabilities are ignored, so that rare
    outcomes are tried as often as others. The seed is fixed, so a verdict never depends on
    `seed`."""
    rng = np.random.default_rng(0)
    turns = np.vstack([np.zeros(len(space.sources)), np.ones(len(space.sources))])
    turns = np.vstack([turns, rng.random((_POINTS - 2, len(space.sources)))])
    xi, numbers = np.empty((_POINTS, space.size)), np.zeros_like(turns)
    for place, source in enumerate(space.sources):
        distribution, turn = source.distribution, turns[:, place]
        if isinstance(distribution, Outcomes):
            numbers[:, place] = chosen = np.rint(turn * (len(distribution.points) - 1)).astype(int)
            xi[:, source.entries] = distribution.points[chosen]
        elif place in space.sets:
            directions = rng.normal(size=(_POINTS, len(source.entries)))
            directions[:2] = [[-1.0], [1.0]]
            xi[:, source.entries] = space.sets[place].extremes(directions / distribution.spread)
        elif len(source.entries) == 1:
            xi[:, source.entries[0]] = (1 - turn) * distribution.low + turn * distribution.high
        else:
            xi[:, source.entries] = distribution.sample(rng, _POINTS)
    return np.hstack([xi, numbers])[: _POINTS if space.size else 1]
