"""Finding the sets over which a model takes a mean, although they have no probabilities.

A polytope then gets its uniform distribution, if that is practical. Otherwise the model is refused.

A mean is needed wherever a set's entries stand in something that is averaged. It is also needed
where a decision that comes after them does, since that decision is free to depend on them.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foldwise import deadline
from foldwise.canonical.form import Form
from foldwise.canonical.terms import NONE, Terms


def with_moments(form: Form, always: bool = False) -> Form:
    """The same model, with a distribution for each polytope that needs one and can have one.

    At the deadline the rest stay sets, and the solve stops at its next look at the clock.
    """
    space = form.space
    if not space.sets:
        return form
    sources = list(space.sources)
    with suppress(deadline.OutOfTime):
        for number in space.sets if always else dict.fromkeys(need[0] for need in _needs(form)):
            if (part := space.sets[number].uniform()) is not None:
                sources[number] = replace(sources[number], distribution=part)
    return replace(form, space=replace(space, sources=tuple(sources)))


def refuse_means(form: Form) -> None:
    """Raise `UnsupportedError` if the model needs a mean over one of its sets."""
    for number, what, remedy in _needs(form):
        deadline.check()
        raise form.space.sets[number].no_mean(what, remedy)


def _needs(form: Form) -> Iterator[tuple[int, str, str]]:
    """A set, what needs a mean over it, and any remedy that fits only this case."""
    space, names = form.space, form.decisions.names
    if not space.sets:
        return
    # The flag says whether the average is rewritten with a new variable. That variable may depend
    # on everything that is known by its level, and so on a set that its terms do not hold.
    averaged: list[tuple[str, Terms, bool]] = [
        ("the expected value in the objective", form.cost, False),
        ("fw.expectation", form.means, False),
        ("fw.sum_squares", form.squares, True),
        *(("fw.cvar", risk.loss, True) for risk in form.risks if risk.level < 1),
    ]
    for what, terms, rewritten in averaged:
        entries = terms.random[terms.random != NONE]
        held = set(space.source_of[entries].tolist())
        decisions = terms.decision[terms.decision != NONE]
        for number, part in space.sets.items():
            level = space.spans[number, 0]
            later = (
                f' If "{part.name}" becomes known only afterwards, give it a later stage instead.'
            )
            if number in held:
                yield number, what, ""
            elif len(late := decisions[form.level[decisions] >= level]):
                yield number, f'{what}, since "{names.label(late[0])}" may depend on it', later
            elif rewritten and len(late := entries[space.level[entries] >= level]):
                label = space.names.label(int(np.min(late)))
                yield number, f'{what}, since "{label}" is seen no earlier than it', later
