"""The checks of `lp.variants`, for a small core with pools, at a few microseconds a variant.

They trust nothing that a solver returns, once it has been through `tidied`. Each product is taken
variant by variant, since the rounding of one matrix product would depend on the whole batch.

One rule is added. A solver could inflate the terms that excuse a residual, with huge values that
cancel. So a residual and its rounding must also be small beside the program's own data. That rule
depends on the scaling, but all it can do is to send a variant to another solver.
"""

from typing import NamedTuple

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, row_totals
from foldwise.lp import checks
from foldwise.lp.compiled.state import OPTIMAL
from foldwise.lp.dense_core import Columns, DenseCore
from foldwise.lp.pooled import ColumnPool, PooledProgram
from foldwise.lp.variants import FORGIVEN, Variants

_EPSILON, _TINIEST = float(np.finfo(float).eps), float(np.finfo(float).tiny)
_ROUNDINGS = 4
"""The charge of a boxed column is taken to be out by so many roundings of its terms at its far
bound. That is four times what `checks.proven_bound` allows for at the bound that it uses."""
_AFFORDABLE = 1e-11
"""The share of its terms that a bound may give up to rounding, to be proven the quick way."""
_BESIDE_DATA = 1e-7
"""The share of the largest bound, or cost, that no residual may exceed, whatever its terms."""
_SLACKS_AT_A_TIME = 32_000
"""So many slacks of a pool stay in the processor's cache."""


class Used(NamedTuple):
    """A few members of a pool for each variant, and the weight or multiplier of each."""

    members: Ints
    amounts: Floats

    def take(self, which: Ints) -> "Used":
        return Used(self.members[which], self.amounts[which])


class Solved(NamedTuple):
    """A solver's answers, with those for the pools in a form that is quick to check."""

    verdicts: Ints
    objectives: Floats
    points: Floats
    multipliers: Floats
    rows: Used
    columns: Used

    def take(self, which: Ints) -> "Solved":
        verdicts, objectives, points, multipliers, rows, columns = self
        dense = verdicts[which], objectives[which], points[which], multipliers[which]
        return Solved(*dense, rows.take(which), columns.take(which))


def tidied(program: PooledProgram, core: DenseCore, solved: Solved) -> Solved:
    """Put, in place, every value within its bounds and every member within its pool."""
    _clip(solved.points, core.lower, core.upper)
    _clip(solved.multipliers, *core.multiplier_bounds)
    for used, size in zip((solved.rows, solved.columns), program.pool_sizes, strict=True):
        if used.members.size:
            _clip(used.members, 0, size - 1)
            np.maximum(used.amounts, 0.0, out=used.amounts)
    return solved


def _clip(values: Floats | Ints, lower: Floats | int, upper: Floats | int) -> None:
    np.minimum(np.maximum(values, lower, out=values), upper, out=values)


def _times(vectors: Floats, matrix: Floats) -> Floats:
    """Each vector times the matrix, or times a matrix of its own."""
    return (vectors[:, None, :] @ matrix)[:, 0]


def _costs(core: DenseCore, variants: Variants) -> Floats:
    """One cost vector for all variants, or one for each."""
    if not len(variants.columns):
        return core.cost
    costs = np.repeat(core.cost[None], len(variants.cost), axis=0)
    costs[:, variants.columns] = variants.cost
    return costs


def values_and_misses(
    program: PooledProgram, core: DenseCore, variants: Variants, solved: Solved
) -> tuple[Floats, Floats]:
    """As `variants.feasible_values`: the objective of each point, or infinity if it breaks a row.

    Also the largest share of its terms by which each point misses a row.
    """
    points = solved.points
    values = core.offset + np.vecdot(points, _costs(core, variants))
    activity, terms = _times(points, core.matrix.T), _times(np.abs(points), core.sizes.T)
    activity[:, variants.rows] += variants.shift
    terms[:, variants.rows] += variants.folded
    if cells := variants.cells:
        products = (cells.value * points[:, cells.column]).T
        np.add.at(activity.T, cells.row, products)
        np.add.at(terms.T, cells.row, np.abs(products))
    if program.columns is not None and solved.columns.members.size:
        pool, (members, weights) = program.columns, solved.columns
        entries = pool.matrix.take(members, axis=0)
        activity[:, pool.rows] += _times(weights, entries)
        terms[:, pool.rows] += _times(weights, np.abs(entries))
        values += np.vecdot(weights, pool.cost.take(members))
    miss = np.maximum(core.row_lower - activity, activity - core.row_upper)
    constants = None if program.rows is None else program.rows.lower
    limits = _limits(core.largest_bound, variants.folded, constants)
    misses = _shares(miss, terms, limits[:, None]).max(axis=1, initial=0.0)
    if program.rows is not None and len(program.rows.lower):
        columns, matrix, lower = program.rows
        misses[~_is_precise(points[:, columns], matrix, limits)] = np.inf
        passed = np.flatnonzero((misses <= checks.TOLERANCE) & (solved.verdicts == OPTIMAL))
        variant, _, slacks, terms = _negative_slacks(points[:, columns][passed], matrix, -lower)
        np.maximum.at(misses, passed[variant], _shares(-slacks, terms, limits[passed[variant]]))
    feasible = (misses <= checks.TOLERANCE) & (solved.verdicts == OPTIMAL) & np.isfinite(values)
    return np.where(feasible, values, np.inf), misses


def _limits(of_core: float, of_variants: Floats, of_pool: Floats | None) -> Floats:
    """The most that any residual of each variant may be, given the data of its kind."""
    shared = of_core if of_pool is None else np.abs(of_pool).max(initial=of_core)
    return _BESIDE_DATA * np.abs(of_variants).max(axis=1, initial=shared)


def _shares(residuals: Floats, terms: Floats, limits: Floats) -> Floats:
    """Each residual as a share of its terms, or infinity if it may be beyond its limit."""
    within = residuals + _EPSILON * terms <= limits
    return np.where(within, residuals / np.maximum(terms, _TINIEST), np.inf)


def _is_precise(positions: Floats, matrix: Floats, limits: Floats) -> Bools:
    """Whether rounding is too small to hide a slack of a pool that is negative beyond its limit."""
    largest_entries = np.abs(matrix.T, order="C").max(axis=1, initial=0.0)
    return _EPSILON * np.vecdot(np.abs(positions), largest_entries) <= limits


def _negative_slacks(
    positions: Floats, matrix: Floats, constants: Floats
) -> tuple[Ints, Ints, Floats, Floats]:
    """Each pair of a variant and a member for which `matrix @ position + constant` is negative
    or no number. With them come that slack, and the size of its terms without the constant.

    The search is one matrix product. It can overlook only slacks that are rounding, which pass.
    """
    size, length = matrix.shape
    members = np.empty((length + 1, size))
    members[:-1], members[-1] = matrix.T, constants
    extended = np.ones((len(positions), length + 1))
    extended[:, :-1] = positions
    step = 1 + _SLACKS_AT_A_TIME // size
    found = [
        first * size + np.flatnonzero(~(extended[first : first + step] @ members >= 0))
        for first in range(0, len(positions) + 1, step)
    ]
    variant, member = np.divmod(np.concatenate(found), size)
    products = positions[variant] * matrix[member]
    return variant, member, products.sum(axis=1) + constants[member], np.abs(products).sum(axis=1)


def proven_constants(
    program: PooledProgram, core: DenseCore, variants: Variants, solved: Solved
) -> Floats:
    """As `variants.proven_constants`: for each set of multipliers, a constant or minus infinity.

    A column with two finite bounds is charged in full, less a bound on the rounding. Only where a
    remote bound makes that loss felt does every column get the slower rule that forgives.
    """
    constants, affordable = _constants(program, core, variants, solved, quick=True)
    if not affordable.all():
        again = np.flatnonzero(~affordable)
        variants, solved = variants.take(again), solved.take(again)
        constants[again] = _constants(program, core, variants, solved, quick=False)[0]
    return constants


def _constants(
    program: PooledProgram, core: DenseCore, variants: Variants, solved: Solved, quick: bool
) -> tuple[Floats, Bools]:
    """The constants, and whether each has lost little to rounding."""
    multipliers, sizes = solved.multipliers, np.abs(solved.multipliers)
    reduced, more_terms = _reduced_costs(program, core, variants, solved)
    sides = np.where(multipliers > 0, *core.sides)
    constants, gross = np.vecdot(multipliers, sides), np.vecdot(sizes, np.abs(sides))
    if program.rows is not None and solved.rows.members.size:
        lower = program.rows.lower.take(solved.rows.members)
        constants += np.vecdot(solved.rows.amounts, lower)
        gross += np.vecdot(solved.rows.amounts, np.abs(lower))
    pool_costs = None if program.columns is None else program.columns.cost
    limits = _limits(core.largest_cost, variants.cost, pool_costs)
    if program.columns is not None and len(program.columns.cost):
        constants += _pool_charges(program.columns, solved, limits)

    columns = core.open_columns if quick else core.all_columns
    if len(columns.numbers):
        terms = _column_terms(columns, variants, sizes, more_terms)
        charges = _charges(columns, reduced, terms, solved.points, limits)
        constants += charges.sum(axis=1)
        gross += np.abs(charges).sum(axis=1)
    # Huge multipliers that cancel would otherwise turn their rounding into a bound.
    lost = _EPSILON * gross
    if quick:
        constants += np.vecdot(reduced, core.box_lower)
        constants += np.vecdot(np.minimum(reduced, 0.0, out=reduced), core.box_width)
        reach = core.reach_of_costs + np.vecdot(sizes, core.reach_of_rows)
        for numbers, added in more_terms:
            reach += np.vecdot(added, core.box_reach[numbers])
        lost += _ROUNDINGS * _EPSILON * reach
    affordable = lost <= _AFFORDABLE * (gross + np.abs(constants))
    constants += core.offset - lost
    return np.where(np.isfinite(constants), constants, -np.inf), affordable


def _reduced_costs(
    program: PooledProgram, core: DenseCore, variants: Variants, solved: Solved
) -> tuple[Floats, list[tuple[Ints, Floats]]]:
    """The reduced costs of the core's columns. With them come the sizes of those terms that are
    not from the core itself, as pairs of distinct columns and each variant's terms in them."""
    reduced = _times(solved.multipliers, core.matrix)
    np.subtract(_costs(core, variants), reduced, out=reduced)
    more_terms = []
    if len(variants.columns):
        more_terms.append((variants.columns, np.abs(variants.cost, order="C")))
    if cells := variants.cells:
        products = cells.value * solved.multipliers[:, cells.row]
        columns, place = np.unique(cells.column, return_inverse=True)
        reduced[:, columns] -= row_totals(products, place, len(columns))
        more_terms.append((columns, row_totals(np.abs(products), place, len(columns))))
    if program.rows is not None and solved.rows.members.size:
        members, amounts = solved.rows
        entries = program.rows.matrix.take(members, axis=0)
        reduced[:, program.rows.columns] -= _times(amounts, entries)
        more_terms.append((program.rows.columns, _times(amounts, np.abs(entries))))
    return reduced, more_terms


def _column_terms(
    columns: Columns, variants: Variants, sizes: Floats, more_terms: list[tuple[Ints, Floats]]
) -> Floats:
    """The total size of the terms of these columns' reduced costs, given the multipliers' sizes."""
    # What belongs to none of these columns lands in a spare last place.
    cost_sizes = np.append(columns.cost_sizes, 0.0)
    cost_sizes[columns.place[variants.columns]] = 0.0
    terms = np.repeat(cost_sizes[None], len(sizes), axis=0)
    for numbers, added in more_terms:
        terms[:, columns.place[numbers]] += added
    return terms[:, :-1] + _times(sizes, columns.sizes)


def _charges(
    columns: Columns, reduced: Floats, terms: Floats, points: Floats, limits: Floats
) -> Floats:
    """What each of these columns adds to the bound. One that is forgiven is charged near its
    value, as if it could move by as much again."""
    reduced = reduced.take(columns.numbers, axis=1)
    bounds = np.where(reduced > 0, columns.lower, columns.upper)
    share = np.where(np.isfinite(bounds), checks.ROUNDING, FORGIVEN)
    sizes, rounding = np.abs(reduced), _EPSILON * terms
    forgiven = (sizes <= share * terms) & (sizes + rounding <= limits[:, None])
    near = 2 * np.minimum(reduced * points.take(columns.numbers, axis=1), 0.0)
    in_full = np.where(rounding <= limits[:, None], reduced * bounds, -np.inf)
    return np.where(forgiven, np.fmax(near, in_full), in_full)


def _pool_charges(pool: ColumnPool, solved: Solved, limits: Floats) -> Floats:
    """What the pool's columns add to each bound. A negative reduced cost must be forgiven."""
    prices = -solved.multipliers[:, pool.rows]
    members, weights = solved.columns
    products = pool.matrix.take(members, axis=0) * prices[:, None, :]
    reduced = products.sum(axis=2) + pool.cost.take(members)
    charges = 2 * np.vecdot(np.minimum(reduced, 0.0), weights)
    optimal = np.flatnonzero(solved.verdicts == OPTIMAL)
    variant, member, slack, terms = _negative_slacks(prices[optimal], pool.matrix, pool.cost)
    terms += np.abs(pool.cost[member])
    forgiven = _shares(-slack, terms, limits[optimal[variant]]) <= FORGIVEN
    charges[optimal[variant[~forgiven]]] = -np.inf
    precise = _is_precise(prices, pool.matrix, limits)
    return np.where(precise & (solved.verdicts == OPTIMAL), charges, -np.inf)
