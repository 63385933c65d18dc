"""Why there is no policy, or where the gap sits, and what to try next."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE
from foldwise.reporting.printing import amount, percent, policy_side, wrapped
from foldwise.solving.records import Conflict, Passage

if TYPE_CHECKING:
    from foldwise.result import Result

_ITEMS, _OUTCOMES, _VALUES, _SHARES = 15, 4, 10, 6
_CLOSED = 1e-6
"""A gap below this is the solver's tolerance."""
_NEXT = "What to try next:"


def explain(result: "Result") -> str:
    """The passages as plain text."""
    return "\n\n".join(
        "\n".join([wrapped(text), *(wrapped(item, "  - ", "    ") for item in items)])
        for text, items in passages(result)
    )


def passages(result: "Result") -> list[Passage]:
    if result.policy is not None:
        return list(_of_gap(result))
    if result.status == "unbounded":
        return list(_of_unbounded(result._form))
    found = list(_of_conflict(result._form, result._conflict)) if result._conflict else []
    verdict, remedies = _verdict(result)
    return [Passage(verdict), *found, Passage(_NEXT, remedies)]


def _verdict(result: "Result") -> tuple[str, tuple[str, ...]]:
    """Whose fault it is that there is no policy, and the remedies."""
    form, named = result._form, result._conflict is not None
    which = "one of these constraints" if named else "the tightest constraints"
    loosen = f"Loosen {which}, or add a shortfall decision to it that has a cost."
    narrow = ("Constraints hold in every outcome, however unlikely: check the laws' ranges.",)
    if result.status == "infeasible":
        return (
            "The model is infeasible: no policy of any kind meets every constraint in every "
            "outcome. The model is at fault, so richer rules cannot help.",
            (loosen if named else "Add the constraints one by one to find the culprit.",)
            + narrow * bool(len(form.space.stages)),
        )
    if result.status == "no_policy":
        rules = f" ({result.rules})" if result.rules else ""
        return (
            f"These rules{rules} hold no feasible policy. The model is not proven infeasible, so "
            "only the rules may be at fault.",
            (*result._advice.remedies, loosen),
        )
    return (
        "The search stopped before it found a policy. That says nothing about whether the model "
        "is feasible.",
        ("Allow more time, with time_limit.", "Start with the cheapest rules: breakpoints=0."),
    )


def _of_conflict(form: Form, conflict: Conflict) -> Iterator[Passage]:
    if conflict.constraints:
        yield Passage("In conflict, the weightiest first:", _cut(conflict.constraints, _ITEMS))
    entries, count = _telling_entries(form, conflict), len(conflict.outcomes)
    if not (len(entries) and count):
        return
    if not conflict.proven:
        lead = f"The conflict is sharpest in {'this outcome' if count == 1 else 'these outcomes'}:"
    elif count == 1:
        lead = "This outcome alone shows it:"
    else:
        lead = f"No policy serves these {count:,} outcomes together:"
    words = [_outcome(form, entries, row) for row in conflict.outcomes[:_OUTCOMES]]
    more = [f"... and {count - _OUTCOMES:,} more"] * (count > _OUTCOMES)
    yield Passage(lead, (*words, *more))


def _telling_entries(form: Form, conflict: Conflict) -> list[int]:
    """The entries that vary, with those in the weightiest constraints first."""
    rank, rows = np.full(form.space.size, len(conflict.constraints)), form.rows
    wanted = {label: place for place, label in enumerate(conflict.constraints[:_ITEMS])}
    for array in form.row_names.arrays:
        if any(label.startswith(array.name) for label in wanted):
            own = (rows.row >= array.start) & (rows.row < array.span.stop) & (rows.random != NONE)
            for row in np.unique(rows.row[own]).tolist():
                if (place := wanted.get(form.row_names.label(row))) is not None:
                    np.minimum.at(rank, rows.random[own & (rows.row == row)], place)
    varying = np.flatnonzero(form.space.level > 0)
    if len(varying) <= _VALUES:
        return varying.tolist()
    return varying[np.argsort(rank[varying], kind="stable")].tolist()


def _outcome(form: Form, entries: list[int], values: Floats) -> str:
    space = form.space

    def word(entry: int) -> str:
        near = 1e-9 * (space.high[entry] - space.low[entry])
        end = " (its lowest)" if values[entry] <= space.low[entry] + near else ""
        end = " (its highest)" if values[entry] >= space.high[entry] - near else end
        return f"{space.names.label(entry)} = {amount(values[entry])}{end}"

    rest = len(entries) - _VALUES
    return ", ".join(map(word, entries[:_VALUES])) + (f" and {rest:,} more values" * (rest > 0))


def _of_unbounded(form: Form) -> Iterator[Passage]:
    yield Passage(
        "The model is unbounded: feasible policies can make the objective as "
        f"{'low' if form.sign > 0 else 'high'} as you like. The model is at fault, not the rules."
    )
    decisions, cost = form.decisions, form.cost
    held = cost.decision != NONE
    factor = np.append(form.space.mean, 1.0)[cost.random[held]]
    price = np.bincount(cost.decision[held], cost.value[held] * factor, decisions.size)
    open_ = np.flatnonzero(price * np.isinf(np.where(price > 0, decisions.lower, decisions.upper)))
    suspects = dict.fromkeys(
        f"{array.name} has no {'lower' if price[index] > 0 else 'upper'} bound"
        for index in open_[:10_000].tolist()
        if not (array := decisions.names.owner(index)).hidden
    )
    if suspects:
        lead = "Only constraints can hold back these decisions, which improve the objective:"
        yield Passage(lead, _cut(tuple(suspects), _ITEMS))
    yield Passage(
        _NEXT,
        (
            "Look for a missing constraint or bound. Decisions are free unless lower= is given.",
            f"Check that the objective is meant to be {form.sense}d.",
        ),
    )


def _of_gap(result: "Result") -> Iterator[Passage]:
    if result.gap <= _CLOSED:
        yield Passage(
            f"The bounds meet at {amount(result.upper)}, so the policy is optimal. "
            "There is no gap left to close."
        )
        return
    stopped = ["Allow more work, with a longer time_limit."] * (result.status == "limit")
    if math.isinf(result.gap):
        own = policy_side(result)
        yield Passage(
            f"The policy is feasible and gives the {own} bound {amount(getattr(result, own))}, but "
            "there is no bound on the other side, so its distance from the optimum is not known.",
            result.notes,
        )
        bound = "Give every decision finite bounds, in case the model is unbounded."
        yield Passage(_NEXT, (*stopped, *result._advice.remedies, bound))
        return
    yield Passage(
        f"The optimum lies between {amount(result.lower)} and {amount(result.upper)}, a gap of "
        f"{percent(result.gap)}. No policy can beat this one by more than about "
        f"{result.upper - result.lower:.4g}."
    )
    advice = result._advice
    yield from (Passage(text, _cut(items, _SHARES)) for text, items in advice.passages)
    yield Passage(_NEXT, (*stopped, *advice.remedies))


def _cut(items: tuple[str, ...], most: int) -> tuple[str, ...]:
    return items if len(items) <= most else (*items[:most], f"... and {len(items) - most:,} more")
