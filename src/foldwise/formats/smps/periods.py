"""The time file: the stage of each row and column."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from foldwise.arrays import Ints
from foldwise.errors import FileError
from foldwise.formats.smps.core import Core, Slot
from foldwise.formats.smps.fields import is_number
from foldwise.formats.smps.lines import Line, Section, Source, read_sections


@dataclass(frozen=True, eq=False)
class Periods:
    """Stages count from 1. Rows of type N have stage 1."""

    stages: dict[str, int]
    row_stage: Ints
    column_stage: Ints

    def stage(self, line: Line, word: str) -> int:
        return _stage(self.stages, line, word)

    def name(self, stage: int) -> str:
        return list(self.stages)[stage - 1]

    def of(self, slot: Slot) -> int:
        """The stage of a number: the later of its row's and its column's."""
        row = self.row_stage[slot.row] if slot.row >= 0 else 1
        column = self.column_stage[slot.column] if slot.column >= 0 else 1
        return int(max(row, column))


def read_periods(source: Source, core: Core) -> Periods:
    """The periods in a time file, in implicit or explicit form."""
    file, names = source.file, {*core.rows, *core.columns}
    parts = read_sections(source, ("PERIODS", "ROWS", "COLUMNS"), {}, declared=names).parts
    if not parts or parts[0].header.key != "PERIODS" or not parts[0].lines:
        raise FileError(f'"{file}" lists no periods. Begin it with a PERIODS section.')
    first, *rest = parts
    options = [word.upper() for word in first.header.words[1:] if not is_number(word)]
    if options not in ([], ["LP"], ["IP"], ["MIP"], ["IMPLICIT"], ["EXPLICIT"]):
        raise first.header.malformed("PERIODS, PERIODS IMPLICIT or PERIODS EXPLICIT")
    explicit = options == ["EXPLICIT"] or bool(rest)
    stages: dict[str, int] = {}
    for line in first.lines:
        if len(line.words) != (1 if explicit else 3):
            raise line.malformed("a period" if explicit else "a column, a row and a period")
        if line.words[-1] in stages:
            raise line.error(f'the period "{line.words[-1]}" is listed twice. Rename one.')
        stages[line.words[-1]] = len(stages) + 1
    rows, columns = _listed(rest, core, stages, file) if explicit else _implied(first.lines, core)
    rows[np.array(core.row_types) == "N"] = 1
    return Periods(stages, rows, columns)


def _stage(stages: dict[str, int], line: Line, word: str) -> int:
    if word not in stages:
        alike = [name for name in stages if name.casefold() == word.strip("'").casefold()]
        word = alike[0] if len(alike) == 1 else word
    return line.find(word, stages, "period", "the time file")


def _implied(lines: list[Line], core: Core) -> tuple[Ints, Ints]:
    """Each period owns the rows and columns from the ones that it names up to the next's."""
    columns = [core.column(line, line.words[0]) for line in lines]
    rows = [core.row(line, line.words[1]) for line in lines]
    if columns[0] > 0:
        raise lines[0].error(
            f'the columns before "{lines[0].words[0]}" belong to no period. '
            f'Begin the first period at "{next(iter(core.columns))}".'
        )
    if core.row_types[rows[0]] == "N":
        rows[0] = 0
    for place in range(1, len(lines)):
        if columns[place] < columns[place - 1] or rows[place] < rows[place - 1]:
            raise lines[place].error(
                f'the period "{lines[place].words[2]}" begins earlier in the core than the one '
                "before it. Sort the periods and the core by stage, or use PERIODS EXPLICIT."
            )
    return (
        1 + np.searchsorted(rows[1:], np.arange(len(core.rows)), side="right"),
        1 + np.searchsorted(columns[1:], np.arange(len(core.columns)), side="right"),
    )


def _listed(
    sections: list[Section], core: Core, stages: dict[str, int], file: Path
) -> tuple[Ints, Ints]:
    rows, columns = np.zeros(len(core.rows), np.int64), np.zeros(len(core.columns), np.int64)
    for header, lines in sections:
        if header.key == "PERIODS" or len(header.words) > 1:
            raise header.malformed("ROWS or COLUMNS on a line of its own")
        stage, find = (rows, core.row) if header.key == "ROWS" else (columns, core.column)
        for line in lines:
            if len(line.words) != 2:
                raise line.malformed("a name and its period")
            index = find(line, line.words[0])
            if stage[index]:
                raise line.error(f'"{line.words[0]}" is given a period twice. Remove one.')
            stage[index] = _stage(stages, line, line.words[1])
    missing = [name for name, i in core.rows.items() if not rows[i] and core.row_types[i] != "N"]
    missing += [name for name, i in core.columns.items() if not columns[i]]
    if missing:
        raise FileError(f'"{file}" gives "{missing[0]}" no period. List every row and column.')
    return rows, columns
