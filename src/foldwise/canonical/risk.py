"""Risk terms, rewritten as hidden decisions and ordinary rows.

    worst case of a loss:  t,                      with t >= loss
    CVaR at level a:       t + E z / (1 - a),      with t + z >= loss and z >= 0

Here t is a plain number and z is decided once everything in the loss is known. The new decisions
come after the model's own, so dropping them gives the model's decisions.
"""

from dataclasses import replace

import numpy as np

from foldwise.canonical.form import Decisions, Form, Risk
from foldwise.canonical.terms import Terms


def without_risks(form: Form) -> Form:
    """An equivalent form whose objective is a plain expectation."""
    for risk in form.risks:
        form = _rewritten(form, risk)
    return replace(form, risks=()) if form.risks else form


def _rewritten(form: Form, risk: Risk) -> Form:
    old, worst = form.decisions, risk.level == 1
    name = "the worst-case objective" if worst else "the CVaR objective"
    last = risk.loss.levels(old.stage, form.space.stage).max(initial=0)
    count = 1 if worst else 2
    new, first_row = old.size + np.arange(count), np.zeros(count, dtype=np.int64)
    costs = [risk.weight] if worst else [risk.weight, risk.weight / (1 - risk.level)]
    return replace(
        form,
        decisions=Decisions(
            old.names.extended(name, (count,)),
            np.append(old.stage, [0, last][:count]),
            np.append(old.lower, [-np.inf, 0.0][:count]),
            np.append(old.upper, np.full(count, np.inf)),
            np.append(old.integer, np.zeros(count, dtype=bool)),
        ),
        rows=Terms.stack([form.rows, risk.loss.times(-1.0).plus(first_row, new, 1.0)]),
        equal=np.append(form.equal, False),
        row_names=form.row_names.extended(name),
        cost=form.cost.plus(first_row, new, np.array(costs)),
    )
