"""The model that a problem and its lattice describe.

The objective, the constraints and the random bounds are assembled as one table of the modelling
layer, since adding up thousands of scalar expressions would be slow.
"""

import math
import operator
from dataclasses import dataclass, field

import numpy as np

from foldwise.expressions import Expression
from foldwise.expressions.table import Table
from foldwise.formats.msp.document import shown
from foldwise.formats.msp.lattice import Lattice
from foldwise.formats.msp.problem import Problem, Quantity, Row
from foldwise.formats.msp.quantities import ONE, Affine, Columns, is_random
from foldwise.formats.msp.randoms import declare_randoms
from foldwise.formats.naming import unused_name
from foldwise.model import Model
from foldwise.size_limits import limits

_COMPARISONS = {"EQ": operator.eq, "LEQ": operator.le, "GEQ": operator.ge}
_NEVER_BINDS = {"LEQ": math.inf, "GEQ": -math.inf}
_BOUND_NAMES = {"EQ": "fixed value", "LEQ": "upper bound", "GEQ": "lower bound"}
_NO_VARIABLE = -1


@dataclass
class _Rows:
    """Row 0 is the objective. Every other row is a constraint's left side less its right side."""

    stages: list[Columns]
    size: int = 1
    terms: list[tuple[int, int, int, int, float]] = field(default_factory=list)
    """The row, the variable, the stage and column of the random value, and the weight."""
    groups: dict[str, dict[str, list[int]]] = field(default_factory=dict)
    """The rows of each name and kind."""

    def affine(self, quantity: Quantity, infinity: float | None = None) -> Affine:
        return self.stages[quantity.stage].affine(quantity, infinity)

    def put(self, row: int, variable: int, stage: int, affine: Affine, sign: float = 1.0) -> None:
        self.terms += [
            (row, variable, stage, source, sign * weight) for source, weight in affine.items()
        ]

    def start(self, name: str, kind: str, stage: int, side: Affine) -> int:
        """A new row, with its right side."""
        self.groups.setdefault(name, {}).setdefault(kind, []).append(self.size)
        self.put(self.size, _NO_VARIABLE, stage, side, -1.0)
        self.size += 1
        return self.size - 1


def build_model(name: str, problem: Problem, lattice: Lattice) -> Model:
    model, last = Model(name), max(variable.stage for variable in problem.variables)
    rows = _Rows([Columns(problem.document, layer) for layer in lattice.layers[: last + 1]])
    for place, variable in enumerate(problem.variables):
        rows.put(0, place, variable.stage, rows.affine(variable.cost))
    for constraint in problem.rows:
        _put_constraint(rows, constraint)
    decisions = _declare_decisions(model, problem, rows)
    limits.check("nonzeros", len(rows.terms), f'"{problem.document.file}"')
    table = _table(rows, decisions, declare_randoms(model, lattice, rows.stages))
    _add_constraints(model, rows, table)
    objective = Expression(model._symbols, table.one(0), ())
    (model.maximize if problem.maximize else model.minimize)(objective)
    return model


def _put_constraint(rows: _Rows, constraint: Row) -> None:
    stage, kind = constraint.side.stage, constraint.kind
    side = rows.affine(constraint.side, _NEVER_BINDS.get(kind))
    if math.isinf(side.get(ONE, 0.0)):
        # It stays as a row that always holds, so that its namesakes keep their places.
        rows.start(constraint.name, kind, stage, {ONE: math.copysign(1.0, side[ONE])})
        return
    row = rows.start(constraint.name, kind, stage, side)
    for variable, coefficient in constraint.terms:
        rows.put(row, variable, stage, rows.affine(coefficient))


def _declare_decisions(model: Model, problem: Problem, rows: _Rows) -> dict[int, int]:
    """The key of each variable's symbol. The variables of one name are one array."""
    variables, keys = problem.variables, {_NO_VARIABLE: 0}
    namesakes: dict[str, list[int]] = {}
    for place, variable in enumerate(variables):
        namesakes.setdefault(variable.name, []).append(place)
    for name, places in namesakes.items():
        places.sort(key=lambda place: variables[place].stage)
        shape = (len(places),) if len(places) > 1 else ()
        lower, upper = np.array([_bounds(problem, place, rows) for place in places]).T
        decision = model.decision(
            name,
            shape,
            stage=np.reshape([variables[place].stage + 1 for place in places], shape),
            lower=lower.reshape(shape),
            upper=upper.reshape(shape),
            integer=np.reshape([variables[place].kind != "CONTINUOUS" for place in places], shape),
        )
        keys.update(zip(places, decision._table.key.tolist(), strict=True))
    return keys


def _bounds(problem: Problem, place: int, rows: _Rows) -> tuple[float, float]:
    """A variable's bounds as numbers. A random bound becomes a row."""
    variable = problem.variables[place]
    lower, upper = rows.affine(variable.lower, -math.inf), rows.affine(variable.upper, math.inf)
    for kind, side in ({"EQ": lower} if lower == upper else {"GEQ": lower, "LEQ": upper}).items():
        if is_random(side):
            row = rows.start(f"{variable.name} ({_BOUND_NAMES[kind]})", kind, variable.stage, side)
            rows.put(row, place, variable.stage, {ONE: 1.0})
    low = -math.inf if is_random(lower) else lower.get(ONE, 0.0)
    high = math.inf if is_random(upper) else upper.get(ONE, 0.0)
    if variable.kind == "BINARY":
        low, high = max(low, 0.0), min(high, 1.0)
    if low > high:
        fault = f"leaves {shown(variable.name)} no value between its bounds, {low:g} and {high:g}"
        raise problem.document.error(f"variables[{place}]", fault, 'Correct "lb" or "ub"')
    return low, high


def _table(rows: _Rows, decisions: dict[int, int], randoms: list[dict[int, int]]) -> Table:
    """All rows in the model's symbols. The key of a product is the sum of the keys."""
    keys = [
        decisions[variable] + randoms[stage][source] for _, variable, stage, source, _ in rows.terms
    ]
    return Table.merged(
        rows.size,
        np.array([term[0] for term in rows.terms], dtype=np.int64),
        np.array(keys, dtype=np.int64),
        np.array([term[-1] for term in rows.terms], dtype=float),
    )


def _add_constraints(model: Model, rows: _Rows, table: Table) -> None:
    """Add the rows of each name and kind as one array."""
    taken = set(rows.groups)
    for name, kinds in rows.groups.items():
        for kind, of_kind in kinds.items():
            label = name
            if not name or len(kinds) > 1:
                label = unused_name(f"{name} ({kind})" if name else kind, taken)
                taken.add(label)
            shape = (len(of_kind),) if len(of_kind) > 1 else ()
            difference = Expression(model._symbols, table.take(np.array(of_kind)), shape)
            model.add(_COMPARISONS[kind](difference, 0), name=label)
