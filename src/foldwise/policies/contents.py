"""Everything that a policy holds, and the way from observed values to flat decisions."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise.arrays import Bools, Floats, Ints
from foldwise.canonical.form import Observables
from foldwise.canonical.names import Names
from foldwise.policies.observations.faults import Faults
from foldwise.policies.observations.observables import Recovery
from foldwise.policies.observations.seen import Seen
from foldwise.policies.observations.support import Support
from foldwise.policies.piecewise.table import RuleTable


@dataclass(frozen=True, eq=False)
class Contents:
    """Plain data. `names`, `stage` and `integer` describe the decisions, hidden ones included."""

    name: str
    sense: str
    lower: float
    upper: float
    names: Names
    stage: Ints
    integer: Bools
    support: Support
    observables: Observables
    table: RuleTable

    @cached_property
    def level(self) -> Ints:
        """The last level that each decision waits for."""
        return self.support.level_at(self.stage)

    def points(self, seen: Seen) -> tuple[Floats, Ints, Faults]:
        """The nearest support points, the last level seen in each row, and the rows outside."""
        support, faults = self.support, Faults(seen.rows)
        points = support.blank(seen.rows)
        xi = points[:, : support.size]
        seen.fill(xi, 0)
        if not seen.holds(support.size):
            return points, support.fit(points, faults), faults
        recovery = Recovery(support, self.observables, seen)
        absent = np.isnan(xi)
        recovery.run(xi)
        known = support.fit(points, faults)
        if faults.complaint and absent[faults.row, faults.entries].any():
            users = np.unique(recovery.matrix[:, faults.entries].tocoo().row)
            users = users[~np.isnan(recovery.y[faults.row, users])]
            if len(users):
                faults.complaint += f" (it follows from {self.observables.names.label(users[0])})"
        recovery.check_ranges(faults)
        return points, known, faults

    def decisions(self, points: Floats) -> Floats:
        """The flat decisions at support points."""
        x = self.table.evaluate(points)
        if self.integer.any():
            x[:, self.integer] = np.round(x[:, self.integer]) + 0.0
        return x
