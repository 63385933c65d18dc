"""Why there is no policy, or where the gap sits, and what to try next."""

import math
from collections.abc import Iterator

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE
from foldwise.reporting.findings import Findings
from foldwise.reporting.printing import amount, kind_of, percent, wrapped
from foldwise.session.records import Conflict, Passage

_ITEMS, _OUTCOMES, _VALUES, _ADVICE = 15, 4, 10, 6
"""The most names, outcomes, values and items of advice in a list, so that all fit one screen."""
_CLOSED = 1e-6
"""A gap below this is the solver's tolerance."""
_NEXT = "What to try next:"


def explain(findings: Findings) -> str:
    """The passages as plain text."""
    return "\n\n".join(
        "\n".join([wrapped(text), *(wrapped(item, "  - ", "    ") for item in items)])
        for text, items in passages(findings)
    )


def passages(findings: Findings) -> list[Passage]:
    if findings.policy is not None:
        return list(_of_gap(findings))
    if findings.status == "unbounded":
        return list(_of_unbounded(findings.form))
    found = list(_of_conflict(findings.form, findings.conflict)) if findings.conflict else []
    verdict, remedies = _verdict(findings)
    return [Passage(verdict), *found, *_advised(findings), Passage(_NEXT, remedies)]


def _verdict(findings: Findings) -> tuple[str, tuple[str, ...]]:
    """Whose fault it is that there is no policy, and the remedies."""
    form, named = findings.form, findings.conflict is not None
    which = "one of these constraints" if named else "the tightest constraints"
    loosen = f"Loosen {which}, or add a shortfall decision to it that has a cost."
    narrow = "Constraints hold in every outcome, however unlikely: check the distributions' ranges."
    if findings.status == "infeasible":
        return (
            "The model is infeasible: no policy of any kind meets every constraint in every "
            "outcome. The model is at fault, so richer rules cannot help.",
            (loosen if named else "Add the constraints one by one to find the culprit.",)
            + (narrow,) * bool(len(form.space.stages)),
        )
    if findings.status == "no_policy":
        rules = f" ({findings.setting})" if findings.setting else ""
        return (
            f"These rules{rules} hold no feasible policy. The model is not proven infeasible, so "
            "only the rules may be at fault.",
            (*findings.advice.remedies, loosen),
        )
    return (
        "The search stopped before it found a policy. That says nothing about whether the model "
        "is feasible.",
        _on_time(findings) or ("See the notes for what stopped it.",),
    )


def _of_conflict(form: Form, conflict: Conflict) -> Iterator[Passage]:
    if conflict.constraints:
        yield Passage("In conflict, the weightiest first:", _first(conflict.constraints, _ITEMS))
    entries, count = _relevant_entries(form, conflict), len(conflict.outcomes)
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


def _relevant_entries(form: Form, conflict: Conflict) -> list[int]:
    """The entries that vary, with those in the weightiest constraints first."""
    rank, rows = np.full(form.space.size, len(conflict.constraints)), form.rows
    wanted = {label: place for place, label in enumerate(conflict.constraints[:_ITEMS])}
    for array in form.row_names.arrays:
        if any(label.startswith(array.name) for label in wanted):
            random_terms = (
                (rows.row >= array.start) & (rows.row < array.span.stop) & (rows.random != NONE)
            )
            for row in np.unique(rows.row[random_terms]).tolist():
                if (place := wanted.get(form.row_names.label(row))) is not None:
                    np.minimum.at(rank, rows.random[random_terms & (rows.row == row)], place)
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
    factor = np.append(form.space.centre, 1.0)[cost.random[held]]
    price = np.bincount(cost.decision[held], cost.value[held] * factor, decisions.size)
    open_ = np.flatnonzero(price * np.isinf(np.where(price > 0, decisions.lower, decisions.upper)))
    suspects = dict.fromkeys(
        f"{array.name} has no {'lower' if price[index] > 0 else 'upper'} bound"
        for index in open_[:10_000].tolist()
        if not (array := decisions.names.owner(index)).hidden
    )
    if suspects:
        lead = "Only constraints can hold back these decisions, which improve the objective:"
        yield Passage(lead, _first(tuple(suspects), _ITEMS))
    yield Passage(
        _NEXT,
        (
            "Look for a missing constraint or bound. Decisions are free unless lower= is given.",
            f"Check that the objective is meant to be {form.sense}d.",
        ),
    )


def _of_gap(findings: Findings) -> Iterator[Passage]:
    if findings.confidence < 1:
        kinds = (f"the {side} bound is {kind_of(findings, side)}" for side in ("lower", "upper"))
        yield Passage(
            "What follows rests on samples, and is not guaranteed. The policy is feasible in every "
            "outcome all the same.",
            (
                *kinds,
                "with no sampling: lower {}, upper {}".format(*map(amount, findings.guaranteed)),
            ),
        )
    if findings.gap <= _CLOSED:
        yield Passage(
            f"The bounds meet at {amount(findings.upper)}, so the policy is optimal. "
            "There is no gap left to close."
        )
        return
    stopped = _on_time(findings)
    if math.isinf(findings.gap):
        yield from _of_missing_bound(findings)
        return
    yield Passage(
        f"The optimum lies between {amount(findings.lower)} and {amount(findings.upper)}, a gap of "
        f"{percent(findings.gap)}. No policy can beat this one by more than about "
        f"{findings.upper - findings.lower:.4g}."
    )
    if findings.status == "limit" and not stopped:
        yield Passage("The search ended by itself, so more time would not help:", findings.notes)
    yield from _advised(findings)
    if remedies := (*stopped, *findings.advice.remedies):
        yield Passage(_NEXT, remedies)


def _of_missing_bound(findings: Findings) -> Iterator[Passage]:
    """There is a policy, but a side has no bound. With stage programs it may be the policy's."""
    policy_side = findings.policy_side
    other_side = "lower" if policy_side == "upper" else "upper"
    policy_bound, other_bound = getattr(findings, policy_side), getattr(findings, other_side)
    if math.isfinite(policy_bound):
        known = (
            f"The policy is feasible and gives the {policy_side} bound {amount(policy_bound)}, "
            "but there is no bound on the other side"
        )
    elif math.isfinite(other_bound):
        known = (
            f"The {other_side} bound is {amount(other_bound)}. The policy is feasible, but there "
            "is no bound on its own objective"
        )
    else:
        known = "The policy is feasible, but there is no bound on either side"
    yield Passage(f"{known}, so its distance from the optimum is not known.", findings.notes)
    yield from _advised(findings)
    remedies = (*_on_time(findings), *findings.advice.remedies)
    if math.isinf(other_bound):
        remedies += ("Give every decision finite bounds, in case the model is unbounded.",)
    yield Passage(_NEXT, remedies or ("See the notes for what stopped the search.",))


def _on_time(findings: Findings) -> tuple[str, ...]:
    return ("Allow more work, with a longer time_limit.",) if findings.advice.cut_short else ()


def _advised(findings: Findings) -> list[Passage]:
    """What the methods have to say, with long lists shortened."""
    return [Passage(text, _first(items, _ADVICE)) for text, items in findings.advice.passages]


def _first(items: tuple[str, ...], most: int) -> tuple[str, ...]:
    return items if len(items) <= most else (*items[:most], f"... and {len(items) - most:,} more")
