"""Each quantity as a number plus multiples of its stage's random values.

A product of two random values is not linear, so it is worked out at each node and becomes a
random value of its own. A value that is the same at all nodes of its stage is a number.
"""

import math
from collections.abc import Hashable
from typing import TypeAlias

import numpy as np

from foldwise.arrays import Floats
from foldwise.formats.msp.document import HUGE, Document
from foldwise.formats.msp.lattice import Layer
from foldwise.formats.msp.problem import Formula, Quantity
from foldwise.size_limits import limits

ONE = -1
Affine: TypeAlias = dict[int, float]
"""The weight of each of a stage's columns, and under `ONE` the constant. No weight is 0."""
_LONGEST_LABEL = 80


class Columns:
    """The random values of one stage that the problem has mentioned so far."""

    def __init__(self, document: Document, layer: Layer) -> None:
        self._document, self._layer = document, layer
        self._known: dict[Hashable, Affine] = {}
        self.labels: list[str] = []
        self.values: list[Floats] = []
        """Each column's value at each node."""
        self.used: set[int] = set()
        """The columns that some quantity depends on."""
        self.constants: dict[str, float] = {}
        """The names that were mentioned, and have one value at all nodes."""

    def affine(self, quantity: Quantity, infinity: float | None = None) -> Affine:
        """A quantity in terms of the columns. It is finite, or the `infinity` that is allowed."""
        with np.errstate(all="ignore"):
            found = self._affine(quantity.formula, quantity.key)
        if found.keys() == {ONE} and infinity and found[ONE] * math.copysign(1, infinity) >= HUGE:
            return {ONE: infinity}
        if not all(abs(weight) < HUGE for weight in found.values()):
            raise self._infinite(quantity.key)
        self.used.update(found.keys() - {ONE})
        return found

    def _affine(self, formula: Formula, key: str) -> Affine:
        if isinstance(formula, str):
            if formula not in self._known:
                values = self._layer.values.get(formula, np.zeros(1))
                self._known[formula] = self._column(formula, np.nan_to_num(values))
                if not is_random(self._known[formula]):
                    self.constants[formula] = self._known[formula].get(ONE, 0.0)
            return self._known[formula]
        if not isinstance(formula, tuple):
            return {ONE: formula} if formula else {}
        total: Affine = {}
        for operation, operand in formula:
            other = self._affine(operand, key)
            if operation == "MUL":
                total = self._product(total, other, key)
                continue
            for column, weight in other.items():
                total[column] = total.get(column, 0.0) + weight
                if not total[column]:
                    del total[column]
        return total

    def _product(self, left: Affine, right: Affine, key: str) -> Affine:
        if not is_random(left):
            left, right = right, left
        if not is_random(right):
            return _scaled(left or {ONE: 0.0}, right.get(ONE, 0.0))
        # Lone weights stay outside, so that 2a * b and a * 3b share the column a*b.
        factors, scale = [], 1.0
        for factor in (left, right):
            scale *= sum(factor.values()) if len(factor) == 1 else 1.0
            factors.append(dict.fromkeys(factor, 1.0) if len(factor) == 1 else factor)
        pair = frozenset(frozenset(factor.items()) for factor in factors)
        if pair not in self._known:
            values = self._at_nodes(factors[0]) * self._at_nodes(factors[1])
            if not (np.abs(values) < HUGE).all():
                raise self._infinite(key)
            label = "*".join(sorted(map(self._text, factors)))[:_LONGEST_LABEL]
            self._known[pair] = self._column(label, values)
        return _scaled(self._known[pair], scale)

    def _column(self, label: str, values: Floats) -> Affine:
        if (values == values[0]).all():
            return {ONE: float(values[0])} if values[0] else {}
        culprit = f'A stage of "{self._document.file}"'
        limits.check("entries", (len(self.values) + 1) * len(values), culprit)
        self.labels.append(label)
        self.values.append(values)
        return {len(self.values) - 1: 1.0}

    def _at_nodes(self, affine: Affine) -> Floats:
        total = np.zeros(len(self._layer.keys))
        for column, weight in affine.items():
            total += weight if column == ONE else weight * self.values[column]
        return total

    def _text(self, affine: Affine) -> str:
        text = "".join(
            f"{weight:+g}"
            if column == ONE
            else {1.0: "+", -1.0: "-"}.get(weight, f"{weight:+g}*") + self.labels[column]
            for column, weight in affine.items()
        ).removeprefix("+")
        return text if len(affine) == 1 else f"({text})"

    def _infinite(self, key: str) -> Exception:
        return self._document.error(
            key,
            "is infinite or has no value",
            f"Keep it below {HUGE:g} in size: only a limit that never binds can be infinite",
        )


def is_random(affine: Affine) -> bool:
    return len(affine) > (ONE in affine)


def _scaled(affine: Affine, factor: float) -> Affine:
    return {column: weight * factor for column, weight in affine.items() if weight * factor}
