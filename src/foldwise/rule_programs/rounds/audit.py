"""The audit of a table of rules, against the model's own rows."""

import numpy as np

from foldwise.arrays import highest, runs
from foldwise.canonical.audit import Audit
from foldwise.policies.piecewise.table import RuleTable

_UNDERFLOW = 1e-250
"""A decision that has decayed below this is about to lose its digits."""


def passes_audit(audit: Audit, table: RuleTable) -> bool:
    """Whether the policy meets every row and bound, within a share of the row's terms."""
    # A decision's size, against which a miss is judged, is the sum of the sizes of its rule's
    # terms. The solver may have measured it from a bound, so a small share of that bound is added.
    start = np.where(np.isfinite(audit.lower), audit.lower, audit.upper)
    of_rule = np.abs(table.constant) + abs(table.slopes) @ table.ramp_width
    owner = runs(np.diff(table.first, append=len(of_rule)))[0]
    size = highest(owner, of_rule, len(start), _UNDERFLOW)
    size += 1e-3 * np.where(np.abs(start) < 1e20, np.abs(start), 0.0)
    return audit.holds(table.values(audit.points), size)
