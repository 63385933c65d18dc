"""The model's constraints, as a policy keeps them for repairs and for marginal values."""

import re
from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Bools, Floats
from foldwise.canonical.derived import Derived
from foldwise.canonical.form import Form
from foldwise.canonical.names import Named, Names
from foldwise.canonical.terms import Terms
from foldwise.errors import ModelError
from foldwise.policies.observations.faults import listing


@dataclass(frozen=True, eq=False)
class Constraints:
    """`rows >= 0`, or `== 0` where `equal`, and `lower <= x <= upper`."""

    names: Names
    rows: Terms
    equal: Bools
    lower: Floats
    upper: Floats
    cost: Terms
    """The linear part of what is minimised."""
    to_user: Floats
    """For each row, 1 or -1: it turns the cost's slope in the row's constant into the objective's
    slope in the constraint's right side."""
    maxima: Derived

    @staticmethod
    def of(form: Form) -> "Constraints":
        to_user = form.sign * np.where(form.at_most, 1.0, -1.0)
        to_user = np.pad(to_user, (0, form.rows.size - len(to_user)), constant_values=1.0)
        bounds = form.decisions.lower, form.decisions.upper
        return Constraints(
            form.row_names, form.rows, form.equal, *bounds, form.cost, to_user, form.maxima
        )

    def named(self, name: str) -> Named:
        """A constraint, or a list of constraints of one shape that were added under one name."""
        arrays = self.names.visible
        if isinstance(name, str) and name in arrays:
            return arrays[name]
        pattern = re.compile(rf"{re.escape(str(name))}\[\d+\]")
        parts = [array for key, array in arrays.items() if pattern.fullmatch(key)]
        if not parts:
            known = listing([f'"{key}"' for key in arrays]) or "none"
            raise ModelError(
                f"There is no constraint {name!r:.60}. The model has {known}. "
                "Name a constraint with model.add(..., name=...)."
            )
        first, size = parts[0], sum(part.size for part in parts)
        if len({part.shape for part in parts}) > 1 or parts[-1].span.stop != first.start + size:
            raise ModelError(
                f'"{name}" is a list of constraints that differ in shape. '
                f'Ask for one of them, such as "{first.name}".'
            )
        alike = first.labels and all(part.labels == first.labels for part in parts)
        labels = (None, *first.labels) if alike else ()
        return Named(name, (len(parts), *first.shape), first.start, labels=labels)

    def prices(self, array: Named, slopes: Floats) -> Floats:
        """One constraint's marginal values, from the cost's slopes along the last axis."""
        values = slopes[..., array.span] * self.to_user[array.span] + 0.0
        return values.reshape(slopes.shape[:-1] + array.shape)
