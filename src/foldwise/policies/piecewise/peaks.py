"""The outcomes in which a loss peaks under ramp rules.

In one leaf of the policy (a cell at each level, and an outcome of each enumerated source) the loss
is a sum of piecewise linear functions of directions. Sources that no direction or split joins are
maximised apart: a lone one over its kinks or outcomes, and the others by a small mixed-integer
program. The policy itself then ranks the leaves' peaks.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from foldwise import lp
from foldwise.arrays import Bools, Floats, Ints, totals
from foldwise.canonical.space import Space
from foldwise.canonical.terms import NONE, Terms
from foldwise.distributions.budget import BudgetSet
from foldwise.distributions.polytope import Polytope
from foldwise.distributions.polytope_set import PolytopeSet
from foldwise.errors import SolverError
from foldwise.policies.joint_outcomes import PointSpace
from foldwise.policies.piecewise.lookup import Lookup, Path
from foldwise.policies.piecewise.ramps import RampRules

_FEW = 10_000
"""Up to this many outcomes are simply all tried, which is quicker than a program."""
_INSIDE = 1e-7
"""The share of a split's range by which a peak keeps off it, since rules may jump there."""


@dataclass(frozen=True, eq=False)
class _Curve:
    """A piecewise linear function of `normal @ point`, over the whole range of that."""

    normal: Floats
    knots: Floats
    values: Floats


def candidates(space: Space, table: RampRules, loss: Terms) -> Iterator[Floats]:
    """Chunks of outcomes, among which is a worst one."""
    points, lookup = PointSpace(space), table.lookup
    listed = (lookup.enumerated - space.size).tolist()
    free = [k for k in points.varying if k not in listed]
    if not free or points.count(points.varying) <= _FEW:
        for chunk in points.combinations(points.varying):
            yield chunk[:, : space.size]
        return
    leaves = [(np.array(cells), path) for cells, path in lookup.paths(len(lookup.cells) - 1)]
    for base in itertools.chain.from_iterable(points.combinations(listed)):
        branch = lookup.branch_share[
            :, base[lookup.enumerated].astype(np.int64) + lookup.branch_first
        ].sum(axis=1)
        peaks = []
        for cells, path in leaves:
            rules = table.first + (cells * lookup.branches + branch)[table.level]
            curves = _curves(points, table, rules, loss, base, np.isin(points.owner, free))
            peaks.append(_peak(points, free, base, curves, lookup, path))
        if found := [peak[: space.size] for peak in peaks if peak is not None]:
            yield np.array(found)


def _curves(
    points: PointSpace, table: RampRules, rules: Ints, loss: Terms, base: Floats, free: Bools
) -> list[_Curve]:
    """The loss under these rules, less a constant. Places that are not `free` stay at `base`."""
    # A decision that a free random value multiplies is constant in this leaf.
    moves, held = np.append(free, False)[loss.random], loss.decision != NONE
    plain = np.append(table.constant[rules], 1.0)[loss.decision]
    linear = totals(loss.random[moves], (loss.value * plain)[moves], len(base))
    factor = loss.value * np.append(base, 1.0)[loss.random]
    slopes = table.slopes[rules[loss.decision[held & ~moves]]].T @ factor[held & ~moves]

    used, axes = np.flatnonzero(slopes), np.flatnonzero(linear)
    along = np.vstack([table.ramp_weights[used].toarray(), axes[:, None] == np.arange(len(base))])
    start = np.append(table.ramp_start[used], points.low[axes])
    width = np.append(table.ramp_width[used], points.width[axes])
    slope = np.append(slopes[used], linear[axes])
    normals, which = np.unique(along, axis=0, return_inverse=True)
    curves = []
    for k, normal in enumerate(normals):
        on_normal, spans = which.ravel() == k, normal * points.width
        ends = normal @ points.low + np.array([spans[spans < 0].sum(), spans[spans > 0].sum()])
        knots = np.concatenate([ends, start[on_normal], start[on_normal] + width[on_normal]])
        knots = np.unique(knots.clip(*ends))
        values = (knots[:, None] - start[on_normal]).clip(0, width[on_normal]) @ slope[on_normal]
        curves.append(_Curve(normal, knots, values))
    return curves


def _peak(
    points: PointSpace,
    free: list[int],
    base: Floats,
    curves: list[_Curve],
    lookup: Lookup,
    path: Path,
) -> Floats | None:
    """The highest point of the curves' sum in a cell, or None if the cell is empty."""
    splits = [split for split, _ in path]
    sign = np.array([-1.0 if above else 1.0 for _, above in path])
    faces, room = sign[:, None] * lookup.split_weights[splits].toarray(), lookup.split_at[splits]
    # A finite outcome on a split belongs below it. Any other point there may round to either side.
    continuous = ~np.isin(points.owner, list(points.outcomes))
    strict = (sign < 0) | faces[:, continuous].any(axis=1)
    room = sign * room - _INSIDE * strict * (np.abs(faces) @ points.width)

    label = np.arange(len(points.places))
    for normal in [*(curve.normal for curve in curves), *faces]:
        joined = label[points.owner[normal != 0]]
        label[np.isin(label, joined)] = joined[0]
    peak, of_place = base.copy(), label[points.owner]
    of_curve = np.array([of_place[np.argmax(curve.normal != 0)] for curve in curves])
    for group in np.unique(label[free]):
        sources, inside = np.flatnonzero(label == group).tolist(), of_place == group
        group_curves, split = (
            [curves[k] for k in np.flatnonzero(of_curve == group)],
            faces[:, inside].any(1),
        )
        few = points.count(sources) <= _FEW or (len(sources) == 1 and inside.sum() == 2)
        search = _by_trial if few else _by_program
        if (found := search(points, sources, group_curves, faces[split], room[split])) is None:
            return None
        peak[inside] = found[inside]
    return peak


def _by_trial(
    points: PointSpace, sources: list[int], curves: list[_Curve], faces: Floats, room: Floats
) -> Floats | None:
    """The peak over a few joint outcomes, or over the kinks and ends of one interval."""
    if points.count(sources) < math.inf:
        tried = np.vstack(list(points.combinations(sources)))
    else:
        entry = points.places[sources[0]][0]
        ends = points.space.low[entry], points.space.high[entry]
        kinks = [curve.knots / curve.normal[entry] for curve in curves]
        values = np.concatenate([ends, room / faces[:, entry], *kinks]).clip(*ends)
        tried = np.tile(points.low, (len(values), 1))
        tried[:, entry] = values
        room = room + _INSIDE / 2 * np.abs(faces) @ points.width
    tried = tried[(tried @ faces.T <= room).all(axis=1)]
    total = sum(np.interp(tried @ curve.normal, curve.knots, curve.values) for curve in curves)
    return tried[np.argmax(total)] if len(tried) else None


def _with_budgets(
    points: PointSpace, sources: list[int], curves: list[_Curve]
) -> tuple[list[_Curve], list[Floats], Floats]:
    """The curves, now with one for every entry of a budget set that bends where its faces do.

    Also gives what each curve adds to each face at its knots, and the faces' limits.
    """
    space = points.space
    sets = {k: part for k in sources if isinstance(part := space.sets.get(k), BudgetSet)}
    allowed = np.concatenate([np.zeros(0), *(part.room for part in sets.values())])
    # No fold crosses a set, so a curve that touches one lies along a single entry.
    leading = [int(np.argmax(curve.normal != 0)) for curve in curves]
    along = dict(zip(leading, curves, strict=True))
    curves = [c for c, e in zip(curves, leading, strict=True) if points.owner[e] not in sets]
    spending, first = [np.zeros((len(allowed), len(curve.knots))) for curve in curves], 0
    for k, part in sets.items():
        for place, entry in enumerate(space.sources[k].entries.tolist()):
            ends, normal = np.array([part.low[place], part.high[place]]), 0 * points.low
            normal[entry] = 1.0
            entry_curve = along.get(entry, _Curve(normal, ends, np.zeros(2)))
            knots = np.union1d(ends, part.kinks)
            knots = np.union1d(
                knots,
                entry_curve.knots[
                    np.abs(entry_curve.knots[:, None] - knots).min(1) > 1e-12 * ends[1]
                ],
            )
            curves.append(
                _Curve(normal, knots, np.interp(knots, entry_curve.knots, entry_curve.values))
            )
            spending.append(np.zeros((len(allowed), len(knots))))
            spending[-1][first : first + len(part.room)] = part.terms(place, knots).T
        first += len(part.room)
    return curves, spending, allowed


def _by_program(
    points: PointSpace, sources: list[int], curves: list[_Curve], faces: Floats, room: Floats
) -> Floats | None:
    """The peak by a mixed-integer program whose variables all lie in [0, 1].

    The point is low + spread @ y, where y holds shares of ranges and choices of outcomes. Each
    curve has a share d of each segment, and d[j + 1] <= b[j] <= d[j] fills them in order. At a
    concave kink the maximum does that by itself, so b is integer at the convex ones only.
    """
    curves, spending, allowed = _with_budgets(points, sources, curves)
    columns, choosing = [], []
    for k in sources:
        place, distribution = points.places[k], points.space.sources[k].distribution
        offsets = np.diag(points.width[place])[:-1]
        if k in points.outcomes:
            offsets = points.outcomes[k] - points.low[place]
        columns.append(np.zeros((len(points.low), len(offsets))))
        columns[-1][place] = offsets.T
        choosing += [k if k in points.outcomes else NONE] * len(offsets)
        if isinstance(distribution, Polytope | PolytopeSet):
            sides = np.zeros((len(distribution.b), len(points.low)))
            sides[:, place[:-1]] = distribution.A
            faces, room = np.vstack([faces, sides]), np.append(room, distribution.b)
    spread, chooser = np.hstack(columns), np.array(choosing)
    size = np.abs(faces) @ points.width
    picks = np.unique(chooser[chooser != NONE])[:, None] == chooser

    on_y = [faces @ spread / size[:, None], picks]
    on_own = [np.zeros((len(faces) + len(picks), 0))]
    upper = [(room - faces @ points.low) / size, np.ones(len(picks))]
    equal = [False] * len(faces) + [True] * len(picks)
    gain, integer = [np.zeros(len(chooser))], [chooser != NONE]
    for curve in curves:
        steps, rises, span = np.diff(curve.knots), np.diff(curve.values), np.ptp(curve.knots)
        d, b = np.split(np.eye(2 * len(steps) - 1), [len(steps)])
        on_y += [-curve.normal[None] @ spread / span, np.zeros((2 * len(b), len(chooser)))]
        on_own.append(np.vstack([steps @ d / span, d[1:] - b, b - d[:-1]]))
        upper.append(np.pad([(curve.normal @ points.low - curve.knots[0]) / span], (0, 2 * len(b))))
        equal += [True] + [False] * (2 * len(b))
        gain.append(rises @ d)
        integer += [np.full(len(d), False), np.diff(rises / steps) > 0]
    # Deviations are convex in the shares, so filling segments out of order never saves budget.
    spent = [np.zeros((len(allowed), len(chooser)))]
    spent += [np.pad(np.diff(offsets), ((0, 0), (0, offsets.shape[1] - 2))) for offsets in spending]
    upper.append(allowed - sum(offsets[:, 0] for offsets in spending))
    equal += [False] * len(allowed)
    cost, whole, row_upper = -np.concatenate(gain), np.concatenate(integer), np.concatenate(upper)
    beside = sparse.block_diag([sparse.csr_array(part) for part in on_own])
    matrix = sparse.hstack([sparse.csr_array(np.vstack(on_y)), beside])
    solution = lp.solve(
        lp.Program(
            cost=cost / (np.abs(cost).max() or 1.0),
            matrix=sparse.vstack([matrix, sparse.csr_array(np.hstack(spent))], format="csr"),
            row_lower=np.where(equal, row_upper, -np.inf),
            row_upper=row_upper,
            lower=np.zeros(len(cost)),
            upper=np.ones(len(cost)),
            integer=whole if whole.any() else None,
        )
    )
    if solution.status == "infeasible":
        return None
    if solution.point is None:
        raise SolverError(
            f"The worst outcome was not found ({solution.detail}). "
            "The paths of model.simulate(policy) show the worst among sampled outcomes."
        )
    return points.low + spread @ solution.point[: len(chooser)]
