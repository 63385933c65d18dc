"""A polytope that is known by its inequalities alone, until a mean over it is needed."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise import deadline
from foldwise.arrays import Floats
from foldwise.distributions.parts import Part
from foldwise.distributions.sets import UncertaintySet

_TIGHT = 1e-6
"""A point this close to a face, as a share of the centre's distance, counts as on it."""
_ROUNDING = 1e-11
"""A point may lie outside a face by this share of the centre's distance."""


@dataclass(frozen=True, eq=False)
class PolytopeSet(UncertaintySet):
    """The set `{x : A x <= b}`. Its box holds it, and may be wider than it has to be."""

    A: Floats
    b: Floats
    triangulated: Callable[[], Part | None]
    lack = (
        "is a fw.UniformPolytope with too many dimensions or faces for exact moments, or with "
        "faces that almost coincide"
    )

    def uniform(self) -> Part | None:
        return self.triangulated()

    @cached_property
    def _faces(self) -> tuple[Floats, Floats]:
        """The inequalities that cut the box, in `(x - centre) / spread`, with 1 as the largest
        coefficient of each."""
        rows, room = self.A * self.spread, self.b - self.A @ self.centre
        cuts = np.maximum(rows * self._ends[0], rows * self._ends[1]).sum(axis=1) > room
        cuts &= np.count_nonzero(rows, axis=1) > 1
        scale = np.abs(rows[cuts]).max(axis=1)
        return rows[cuts] / scale[:, None], room[cuts] / scale

    @cached_property
    def _ends(self) -> Floats:
        return (np.array([self.low, self.high]) - self.centre) / self.spread

    @property
    def room(self) -> Floats:
        return self._faces[1]

    @property
    def kinks(self) -> Floats:
        return np.zeros(0)

    def terms(self, place: int, values: Floats) -> Floats:
        offsets = (values - self.centre[place]) / (self.high[place] - self.low[place])
        return np.outer(offsets, self._faces[0][:, place])

    def extremes(self, directions: Floats, held: Floats | None = None) -> Floats:
        held = np.full(directions.shape, np.nan) if held is None else held
        pairs = deadline.watched(zip(directions * self.spread, held, strict=True))
        return np.array([self._furthest(*pair) for pair in pairs]).reshape(directions.shape)

    def _furthest(self, direction: Floats, held: Floats) -> Floats:
        from scipy import sparse

        from foldwise.lp.attempts import solve
        from foldwise.lp.program import Program

        (rows, room), free = self._faces, np.isnan(held)
        lower, upper = np.where(free, self._ends, (held - self.centre) / self.spread)
        offsets = np.where(direction > 0, upper, lower)
        if (rows @ offsets > room).any():
            cost = -direction / (np.abs(direction).max() or 1.0)
            program = Program(cost, sparse.csr_array(rows), room - np.inf, room, lower, upper)
            if (best := solve(program, ["simplex"]).point) is None:
                return self.centre  # Any point of the set gives a valid bound.
            offsets = best
        # The same corner must come out with the same digits, or a tree would tell them apart.
        point = self.centre + self.spread * np.round(offsets, 13)
        point = np.where(np.abs(point) < 1e-13 * self.spread, 0.0, point)
        point = np.where(offsets <= self._ends[0] + 1e-13, self.low, point)
        point = np.where(offsets >= self._ends[1] - 1e-13, self.high, point)
        return self.drawn_in(np.where(free, point, held))

    def corners(self, up: Floats, down: Floats, most: int) -> tuple[Floats, Floats]:
        # Take a corner of the face that the point lies on, and move away from it as far as the
        # next face (Caratheodory's construction).
        axes = np.diag(1 / self._ends[1]), np.diag(1 / self._ends[0])
        rows = np.vstack([self._faces[0] / self.room[:, None], *axes])
        lengths = np.linalg.norm(rows, axis=1)
        offsets, left = (up - down) / self.spread, 1.0
        offsets = offsets / max((rows @ offsets).max(), 1.0)
        points, shares = list[Floats](), list[float]()
        while left > _TIGHT and len(points) < most:
            slack = left - rows @ offsets
            tight = slack < _TIGHT
            direction = (tight / lengths) @ rows + 1e-3 * offsets / left
            points.append(self.extremes(direction[None] / self.spread)[0])
            corner = (points[-1] - self.centre) / self.spread
            corner_slack = 1 - rows @ corner
            limits = ~tight & (corner_slack > _TIGHT)
            shares.append((slack[limits] / corner_slack[limits]).min(initial=left))
            offsets, left = offsets - shares[-1] * corner, left - shares[-1]
        return np.array(points), np.array(shares)

    def drawn_in(self, point: Floats) -> Floats:
        rows, room = self._faces
        reach = (rows @ ((point - self.centre) / self.spread) / room).max(initial=0.0)
        return point if reach <= 1 + _ROUNDING else self.centre + (point - self.centre) / reach
