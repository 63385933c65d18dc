"""Checking observed values against a polytope, and moving them into it."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.names import Names
from foldwise.distributions.polytope import most_vertices
from foldwise.errors import OutcomeError
from foldwise.policies.observations.faults import Faults, assignment, tolerance

_ROUNDING = 1e-12
"""An inequality missed by less than this share of a range counts as met."""
_FAR = 1e6
"""Values further off than this many ranges are clipped, so that projecting keeps its digits."""
_MOST_VERTICES, _MOST_DIMENSIONS = 30_000, 8
"""Beyond these, a polytope's projections on its early stages may take too long to write out."""
_EASE = 1e4
"""How much more readily an entry that is not seen yet moves than one that is."""


@dataclass(frozen=True, eq=False)
class Polytope:
    """The support `matrix @ xi[entries] <= bound` of one source, with `centre` strictly inside."""

    source: int
    entries: Ints
    matrix: Floats
    bound: Floats
    centre: Floats

    def fit(self, xi: Floats, level: Ints, width: Floats, names: Names, faults: Faults) -> None:
        """Move this source's columns of `xi` into the polytope, earlier stages first."""
        given, level, width = xi[:, self.entries], level[self.entries], width[self.entries]
        slack = (tolerance(self.centre, self.centre + width) / width).max()
        # In these coordinates the centre is 0 and each range is 1.
        start = np.nan_to_num((given - self.centre) / width).clip(-_FAR, _FAR)
        moved = start.copy()
        seen = np.asarray(~np.isnan(given[:, level == level.min()]).any(axis=1))
        rows = np.flatnonzero(seen)
        size = len(level)
        large = size > _MOST_DIMENSIONS or most_vertices(len(self.bound), size) > _MOST_VERTICES
        for now in np.unique(level) if len(rows) else ():
            known, new = level <= now, level == now
            seen &= ~np.isnan(given[:, new]).any(axis=1)
            explain = partial(self._complaint, names, given, known)
            if large and not known.all():
                faces = self._projection(np.ones(size, dtype=bool), width, names)
                excess = _extend(*faces, moved, rows, new, ~known)
                faults.note(rows[(excess > slack) & seen[rows]], self.entries[new], explain)
                continue
            matrix, bound = self._projection(known, width, names)
            excess = (moved[rows] @ matrix.T - bound).max(axis=1)
            faults.note(rows[(excess > slack) & seen[rows]], self.entries[new], explain)
            for row in rows[excess > _ROUNDING]:
                room = bound - matrix[:, ~new] @ moved[row, ~new]
                moved[row, new] = nearest(matrix[:, new], room, moved[row, new])
        same = (moved == start) & ~np.isnan(given)
        xi[:, self.entries] = np.where(same, given, self.centre + moved * width)

    def _projection(self, known: Bools, width: Floats, names: Names) -> tuple[Floats, Floats]:
        """Inequalities of unit length for the projection onto the `known` entries."""
        matrix, bound = self.matrix * width, self.bound - self.matrix @ self.centre
        length = np.linalg.norm(matrix, axis=1)
        real = length > 0
        matrix, bound = matrix[real] / length[real, None], bound[real] / length[real]
        if known.all():
            return matrix, bound
        from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

        try:
            meeting = HalfspaceIntersection(np.column_stack([matrix, -bound]), np.zeros(len(known)))
            corners = meeting.intersections[:, known]
            if known.sum() == 1:
                facets = np.array([[1.0, -corners.max()], [-1.0, corners.min()]])
            else:
                facets = ConvexHull(corners).equations
        except (QhullError, ValueError) as error:
            raise OutcomeError(
                f'The polytope of "{names.owner(self.entries[0]).name}" is too thin to check '
                "stage by stage. Give all its entries one stage, or widen it."
            ) from error
        matrix = np.zeros((len(facets), len(known)))
        matrix[:, known] = facets[:, :-1]
        return matrix, -facets[:, -1]

    def _complaint(self, names: Names, given: Floats, known: Bools, row: int) -> str:
        values = assignment(names, self.entries[known], given[row, known])
        return f"{values} lies outside the polytope of its distribution"


def _extend(
    matrix: Floats, bound: Floats, points: Floats, rows: Ints, new: Bools, later: Bools
) -> Floats:
    """Move the `new` entries of some rows until `later` entries exist that complete them.

    Returns how far each row had to move. The later entries stay as they are.
    """
    distance, free = np.zeros(len(rows)), new | later
    eased = matrix * np.where(later, _EASE, 1.0)
    for place in np.flatnonzero((points[rows] @ matrix.T - bound).max(axis=1) > _ROUNDING):
        point = np.where(later, 0.0, points[rows[place]])
        trial = point.copy()
        trial[later] = _nearest(matrix[:, later], bound - matrix @ point, point[later])
        if (matrix @ trial - bound).max() <= 10 * _ROUNDING:
            continue
        room = bound - matrix[:, ~free] @ point[~free]
        found = _nearest(eased[:, free], room, point[free])[new[free]]
        distance[place], points[rows[place], new] = np.abs(found - point[new]).max(), found
    return distance


def _nearest(matrix: Floats, bound: Floats, point: Floats) -> Floats:
    """`nearest`, for rows of any length."""
    length = np.maximum(np.linalg.norm(matrix, axis=1), 1e-3)
    return nearest(matrix / length[:, None], bound / length, point)


def nearest(matrix: Floats, bound: Floats, point: Floats) -> Floats:
    """The nearest x with `matrix @ x <= bound`, by the dual method of Goldfarb and Idnani.

    It is written out because the set may be a single face that rounding has made empty, where a
    general solver reports failure and this one must still return a point.

    >>> nearest(np.array([[1.0, 1.0]]), np.array([1.0]), np.array([2.0, 1.0])).tolist()
    [1.0, 0.0]
    """
    binding = np.linalg.norm(matrix, axis=1) > 1e-9
    matrix, bound = matrix[binding], bound[binding]
    active: list[int] = []
    multipliers, entering, multiplier = np.zeros(0), -1, 0.0
    for _ in range(20 * len(bound)):
        excess = matrix @ point - bound
        if entering < 0:
            entering, multiplier = int(excess.argmax()), 0.0
            if excess[entering] <= _ROUNDING:
                break
        # Move against the entering row, along the active ones, until it holds or one drops out.
        shares = np.linalg.lstsq(matrix[active].T, matrix[entering])[0]
        move = matrix[entering] - shares @ matrix[active]
        full = excess[entering] / (move @ move) if move @ move > 1e-20 else np.inf
        ratios = np.full(len(active), np.inf)
        np.divide(multipliers, shares, out=ratios, where=shares > 1e-12)
        step = min(full, ratios.min(initial=np.inf))
        if step == np.inf:
            break  # The set is a single face, and rounding has made it empty.
        point, multipliers = point - step * move, multipliers - step * shares
        multiplier += step
        if step == full:
            active, multipliers = [*active, entering], np.append(multipliers, multiplier)
            entering = -1
        else:
            del active[int(ratios.argmin())]
            multipliers = np.delete(multipliers, ratios.argmin())
    return point
