"""What every result must satisfy, checked through `decide` and the canonical form alone."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from foldwise.distributions.parts import Outcomes
from foldwise.session import request as solving_options
from reference import extensive
from reference.quadrature import uniform_rule

TOLERANCE = 2e-6
_SAMPLES = 4000


def solve(case, work=1e6, **options):
    """`work` caps refinement in nonzeros, which unlike a time limit gives the same steps always."""
    with mock.patch.object(solving_options, "MOST_WORK", work):
        return case.model.solve(processes=1, **options)


def slack(case, *values):
    """How far two values of the objective may differ by rounding."""
    return TOLERANCE * max([abs(case.scale), *(abs(v) for v in values if np.isfinite(v))])


def assert_same(case, ours, theirs):
    assert tuple(ours) == pytest.approx(tuple(theirs), abs=slack(case, *theirs))


def assert_no_looser(case, tight, loose):
    if tight.status in ("infeasible", "unbounded"):
        assert loose.status in (tight.status, "no_policy")
        return
    assert loose.status not in ("infeasible", "unbounded")
    room = slack(case, loose.lower, loose.upper)
    assert tight.lower >= loose.lower - room
    assert tight.upper <= loose.upper + room


def assert_brackets(case, result, optimum, may_fail=False):
    """Every step's bounds hold, never get worse, and the status is true.

    Unless the solver `may_fail`, it must also have found what the rules hold.
    """
    cost, room = np.sign(case.scale) * optimum, slack(case, optimum)
    if result.status in ("infeasible", "unbounded"):
        assert cost == (np.inf if result.status == "infeasible" else -np.inf)
        assert result.policy is None
        return
    if not may_fail:
        assert_found(case, result)
    assert result.policy is None or cost < np.inf
    steps = [*((step.lower, step.upper) for step in result.history), (result.lower, result.upper)]
    for lower, upper in steps:
        assert lower <= upper
        assert lower - room <= optimum <= upper + room
    for before, after in zip(steps, steps[1:], strict=False):
        assert after[0] >= before[0] - room
        assert after[1] <= before[1] + room


def assert_found(case, result):
    """There is a policy, or else the model is one that may have none within the rules."""
    assert not any("solver failed" in note for note in result.notes)
    if result.policy is None:
        assert case.wild
        assert result.status in ("infeasible", "unbounded", "no_policy")
    else:
        assert result.status in ("solved", "limit")
        assert np.isfinite(result.upper if case.scale > 0 else result.lower)


def is_finite(form):
    return all(isinstance(source.distribution, Outcomes) for source in form.space.sources)


def named(form, xi):
    arrays = form.space.names.visible.items()
    return {name: xi[:, array.span].reshape(len(xi), *array.shape) for name, array in arrays}


def decide(form, policy, xi):
    """Flat decisions. The hidden ones, which are expectations, are left at 0."""
    x, chosen = np.zeros((len(xi), form.decisions.size)), policy.decide(named(form, xi))
    for name, array in form.decisions.names.visible.items():
        x[:, array.span] = chosen[name].reshape(len(xi), -1)
    return x


def corners(form, rng, count):
    """Outcomes in which most sources are at an extreme point, or on a grid of their range."""
    xi = form.space.sample(rng, count)
    for source in form.space.sources:
        law = source.distribution
        if isinstance(law, Outcomes):
            points = law.points
        elif len(source.entries) > 1:
            points = uniform_rule([law], np.zeros((0, 0)), [])[0]
        else:
            points = np.vstack([np.linspace(law.low, law.high, 13), *[law.low, law.high] * 6])
        rows = np.flatnonzero(rng.random(count) < 0.85)
        xi[np.ix_(rows, source.entries)] = points[rng.integers(len(points), size=len(rows))]
    return xi


def borders(form, policy, xi):
    """Pairs of outcomes just either side of a cell border, by bisection between given ones."""
    space = form.space
    if policy._contents.evaluator.counts().get("cells", 1) == 1:
        return xi[:0]
    first, second = xi, np.roll(xi, 1, axis=0)
    for source in space.sources:
        if isinstance(source.distribution, Outcomes):
            second[:, source.entries] = first[:, source.entries]
    last = form.decisions.names.label(int(np.argmax(form.decisions.stage)))
    cell = policy._cells(last, named(form, first))
    for _ in range(50):
        middle = (first + second) / 2
        same = (policy._cells(last, named(form, middle)) == cell)[:, None]
        first, second = np.where(same, middle, first), np.where(same, second, middle)
    return np.vstack([first, second])


def assert_policy_holds(case, result):
    """The policy is feasible, never looks ahead, and is worth its bound."""
    form, policy, rng = case.model._compile(), result.policy, np.random.default_rng(case.seed)
    if policy is None:
        assert_found(case, result)
        return
    if is_finite(form):
        xi, probability = extensive.scenarios(form.space)
    else:
        hard = corners(form, rng, 300)
        xi = np.vstack([form.space.sample(rng, _SAMPLES), hard, borders(form, policy, hard[:80])])
        probability = (np.arange(len(xi)) < _SAMPLES) / _SAMPLES
    x, exact = decide(form, policy, xi), is_finite(form)
    hidden = np.arange(form.decisions.size - form.means.size, form.decisions.size)
    inside = form.means.evaluate(x, xi)
    x[:, hidden] = probability @ inside
    doubt = np.zeros_like(x[:1])
    doubt[:, hidden] = 0 if exact else 5 * inside[:_SAMPLES].std(axis=0) / np.sqrt(_SAMPLES)
    _assert_feasible(case, form, x, xi, doubt)
    _assert_waits(form, policy, x[-200:], xi[-200:])

    values = form.cost.evaluate(x, xi)[:, 0] + (form.squares.evaluate(x, xi) ** 2).sum(axis=1)
    for risk in form.risks:
        values += risk.weight * _risk_values(risk.loss.evaluate(x, xi)[:, 0], probability, risk)
    bound = result.upper if form.sign > 0 else -result.lower
    room = slack(case, bound)
    if not exact:  # Outcomes too rare to be sampled still move the mean a little.
        room += 5 * values[:_SAMPLES].std() / np.sqrt(_SAMPLES) + 2e-3 * np.ptp(values)
    assert probability @ values <= bound + room
    assert form.risks or result.route == "sddp" or probability @ values >= bound - room


def _risk_values(loss, probability, risk):
    """Values whose mean is the risk."""
    if risk.level == 1:
        return np.full(len(loss), loss.max())
    order = np.argsort(loss)
    threshold = loss[order[np.searchsorted(np.cumsum(probability[order]), risk.level)]]
    return threshold + np.maximum(loss - threshold, 0) / (1 - risk.level)


def _assert_feasible(case, form, x, xi, doubt):
    decisions, rows = form.decisions, form.rows
    sizes = replace(rows, value=np.abs(rows.value))
    unit = np.pad(case.decision_units, (0, form.means.size))
    room = TOLERANCE * (sizes.evaluate(np.abs(x), np.abs(xi)) + case.row_units)
    room += sizes.evaluate(doubt, 0 * xi[:1]) - sizes.constant
    values = rows.evaluate(x, xi)
    assert (np.where(form.equal, -np.abs(values), values) >= -room).all()
    room = TOLERANCE * (np.abs(x) + unit)
    assert ((x >= decisions.lower - room) & (x <= decisions.upper + room)).all()
    assert (x[:, decisions.integer] % 1 == 0).all()


def _assert_waits(form, policy, x, xi):
    """With later values unseen, the decisions so far are the same."""
    visible = np.arange(form.decisions.size) < form.decisions.size - form.means.size
    for stage in np.unique(form.decisions.stage[visible]):
        early = decide(form, policy, np.where(form.space.stage <= stage, xi, np.nan))
        due = visible & (form.decisions.stage <= stage)
        room = 1e-9 * np.abs(x[:, due]).max(axis=0) + 1e-15
        assert (np.abs(early[:, due] - x[:, due]) <= room).all()
