"""A user's recorded outcomes as the rows of one array."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.form import Form
from foldwise.errors import ModelError, OutcomeError
from foldwise.fileio.tables.frames import frame_table, is_frame, with_index_columns
from foldwise.fileio.tables.outcomes import read_outcomes, table_outcomes
from foldwise.fileio.text import PathLike
from foldwise.policies.observations.observables import Recovery
from foldwise.policies.observations.seen import Seen, shapes_of
from foldwise.policies.observations.support import Support
from foldwise.simulation.years import by_year, dates_in

if TYPE_CHECKING:
    import pandas as pd


History: TypeAlias = "Mapping[str, object] | pd.DataFrame | PathLike"


class Recorded(NamedTuple):
    """Whole outcomes, one a row, which may lie outside the support."""

    xi: Floats
    years: "pd.Index | None"
    """The year of each, if they were cut from a dated record."""


def read_history(
    form: Form,
    history: "History | None",
    *,
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    strict: bool = True,
) -> Recorded | None:
    """The outcomes of a history. No history gives None.

    Unless it is `strict`, observables that disagree are fitted by least squares.

    Raises:
        OutcomeError: The history is malformed, or an outcome is not whole.
        FileError: Its file cannot be read.
        ModelError: An option for files is given with no file.
    """
    space, observables = form.space, form.observables
    shapes = shapes_of(space.names, observables.names)
    decisions = shapes_of(form.decisions.names, form.outputs.names)
    if isinstance(history, str | os.PathLike):
        outcomes = read_outcomes(
            history,
            shapes,
            decisions,
            sheet=sheet,
            decimal=decimal,
            encoding=encoding,
            find_dates=dates_in,
        )
        history = outcomes.record or outcomes.arrays
    elif (sheet, decimal, encoding) != (None, None, None):
        raise ModelError("A sheet, decimal mark or encoding needs a history file. Give one.")
    elif history is None:
        return None
    arrays = space.names.visible | observables.names.visible
    history, years = by_year(history, arrays)
    if is_frame(history):
        table = frame_table(with_index_columns(history, shapes), with_index=True)
        outcomes = table_outcomes(table, shapes, decisions, find_dates=dates_in)
        history, years = by_year(outcomes.record or outcomes.arrays, arrays)
    seen = Seen.read(history, space.names, observables.names)
    if not seen.rows:
        raise OutcomeError("The history has no rows. Give at least one outcome.")
    xi = np.empty((seen.rows, space.size), order="F")
    seen.fill(xi, 0)
    if seen.holds(space.size):
        support = Support.of(space, np.zeros(len(space.sources), dtype=bool))
        Recovery(support, observables, seen, strict=strict).run(xi)
    np.copyto(xi, space.low, where=np.isnan(xi) & (space.level == 0))
    if (missing := np.isnan(xi)).any():
        row, entry = divmod(int(missing.argmax()), space.size)
        raise OutcomeError(
            f"Row {row + 1} of the history lacks {space.names.label(entry)}. A simulation needs "
            "whole outcomes: give it, or observables that determine it."
        )
    return Recorded(xi, years)
