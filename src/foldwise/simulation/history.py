"""A user's recorded outcomes as rows of xi."""

import os
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.errors import OutcomeError
from foldwise.fileio.tables.frames import frame_table, is_frame
from foldwise.fileio.tables.outcomes import read_outcomes, table_outcomes
from foldwise.policies.observations.observables import Recovery
from foldwise.policies.observations.seen import Seen, shapes_of
from foldwise.policies.observations.support import Support


def read_history(form: Form, history: Any) -> Floats:
    """Whole outcomes from a dict, a pandas table or a CSV file. They may be outside the support."""
    space, observables = form.space, form.observables
    shapes, decisions = shapes_of(space.names, observables.names), shapes_of(form.decisions.names)
    if isinstance(history, str | os.PathLike):
        history = read_outcomes(history, shapes, decisions).arrays
    elif is_frame(history):
        history = table_outcomes(frame_table(history, with_index=True), shapes, decisions).arrays
    seen = Seen.read(history, space.names, observables.names)
    if not seen.rows:
        raise OutcomeError("The history has no rows. Give at least one outcome.")
    xi = np.empty((seen.rows, space.size), order="F")
    seen.fill(xi, 0)
    if seen.holds(space.size):
        support = Support.of(space, np.zeros(len(space.sources), dtype=bool))
        Recovery(support, observables, seen).run(xi)
    np.copyto(xi, space.low, where=np.isnan(xi) & (space.level == 0))
    if (missing := np.isnan(xi)).any():
        row, entry = divmod(int(missing.argmax()), space.size)
        raise OutcomeError(
            f"Row {row} of the history lacks {space.names.label(entry)}. A simulation needs whole "
            "outcomes: give it, or observables that determine it, or drop the row."
        )
    return xi
