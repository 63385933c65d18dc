"""The core file: one linear program in MPS format."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

from foldwise.errors import FileError
from foldwise.fileio.warning import warn
from foldwise.formats.smps.fields import is_number
from foldwise.formats.smps.lines import Line, Section, Source, read_sections

_SECTIONS = ("OBJSENSE", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_REFUSED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets"),
    **dict.fromkeys(("LAZYCONS", "USERCUTS"), "rows for branch and cut"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
}
_SENSES = {
    **dict.fromkeys(("MAX", "MAXIMIZE", "MAXIMISE"), True),
    **dict.fromkeys(("MIN", "MINIMIZE", "MINIMISE"), False),
}
_SENSE_COMMENT = re.compile(r"\s*\*\s*SENSE\s*[:=]\s*(\w+)\s*", re.I)
"""PuLP states the sense only in a comment, as *SENSE:Maximize."""
_MAXIMUM_REMARK = re.compile(
    r"\s*\*.*\b(maximi[sz]\w*|(obj\w*|origsense|direction)\b.{0,30}\bmax(imum)?)\b"
    r"|NAME\s.*\(MAX\)",
    re.I,
)
"""Other writers and people mention the sense in a comment or in the title, in no agreed form."""
_BARE_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
BOUND_TYPES = {"UP", "LO", "FX", "LI", "UI", "SC", "SI", *_BARE_BOUNDS}


class Slot(NamedTuple):
    """The place of one number in the core. An index that does not apply is -1."""

    kind: Literal["matrix", "RHS", "RANGE", "LO", "UP"]
    row: int
    column: int


@dataclass
class Core:
    """What the file says. Costs are the objective row's entries."""

    file: Path
    name: str
    maximize: bool | None = None
    """The sense in the OBJSENSE section."""
    maximize_by_comment: bool | None = None
    maximum_remark: int = 0
    """The first line above ROWS that speaks of maximising, or 0."""
    objective: int = -1
    rows: dict[str, int] = field(default_factory=dict)
    row_types: list[str] = field(default_factory=list)
    columns: dict[str, int] = field(default_factory=dict)
    integers: set[int] = field(default_factory=set)
    numbers: dict[Slot, float] = field(default_factory=dict)
    sets: dict[str, str] = field(default_factory=dict)
    """The name of the one set in each of RHS, RANGES and BOUNDS."""
    bound_lines: dict[Slot, Line] = field(default_factory=dict)
    """The last line that set each bound."""
    repeats: list[str] = field(default_factory=list)
    """A message for each bound that is set more than once."""

    def row(self, line: Line, word: str) -> int:
        return line.find(word, self.rows, "row", "the core's ROWS section")

    def column(self, line: Line, word: str) -> int:
        return line.find(word, self.columns, "column", "the core's COLUMNS section")

    def value(self, slot: Slot) -> float:
        return self.numbers.get(slot, math.inf if slot.kind == "UP" else 0.0)


def read_core(source: Source) -> Core:
    """The program in a core file."""
    file, sections = source.file, read_sections(source, _SECTIONS, _REFUSED)
    core = Core(file, sections.title)
    for found in filter(None, map(_SENSE_COMMENT.fullmatch, source.texts)):
        core.maximize_by_comment = _SENSES.get(found[1].upper(), core.maximize_by_comment)
    rows = next((part.header.place for part in sections.parts if part.header.key == "ROWS"), 0)
    head = enumerate(source.texts[:rows], start=1)
    core.maximum_remark = next((at for at, text in head if _MAXIMUM_REMARK.match(text[:200])), 0)
    readers = {
        "OBJSENSE": _read_sense,
        "ROWS": _read_rows,
        "OBJNAME": _read_objective_name,
        "COLUMNS": _read_columns,
        "RHS": _read_row_values,
        "RANGES": _read_row_values,
        "BOUNDS": _read_bounds,
    }
    for key, reader in readers.items():
        for section in sections.parts:
            if section.header.key == key:
                reader(core, section)
    if "N" not in core.row_types:
        raise FileError(f'"{file}" has no objective. Add a row of type N to its ROWS section.')
    if not core.columns:
        raise FileError(f'"{file}" has no columns. Add a COLUMNS section.')
    if core.objective < 0:
        core.objective = core.row_types.index("N")
    _settle_bounds(core)
    return core


def _one_word(section: Section, form: str) -> str:
    words = section.header.words[1:] + [word for line in section.lines for word in line.words]
    if len(words) != 1:
        raise section.header.error(f"{section.header.key} takes one word. Write {form}.")
    return words[0]


def _read_sense(core: Core, section: Section) -> None:
    sense = _SENSES.get(_one_word(section, "MAX or MIN").upper())
    if sense is None or core.maximize not in (None, sense):
        raise section.header.error("the sense is not clear. Write MAX or MIN, once.")
    core.maximize = sense


def _read_objective_name(core: Core, section: Section) -> None:
    name = _one_word(section, "the name of the objective row")
    core.objective = core.row(section.header, name)
    if core.row_types[core.objective] != "N":
        raise section.header.error(f'"{name}" is a constraint. Name a row of type N.')


def _read_rows(core: Core, section: Section) -> None:
    if len(section.header.words) > 1:
        raise section.header.malformed("ROWS on a line of its own")
    for line in section.lines:
        if len(line.words) != 2 or line.key not in ("N", "L", "G", "E"):
            raise line.malformed("a type (N, L, G or E) and a row")
        if line.words[1] in core.rows:
            raise line.error(f'the row "{line.words[1]}" is declared twice. Rename one.')
        core.rows[line.words[1]] = len(core.rows)
        core.row_types.append(line.key)


def _read_columns(core: Core, section: Section) -> None:
    if len(section.header.words) > 1:
        raise section.header.malformed("COLUMNS on a line of its own")
    integer = False
    for line in section.lines:
        words = line.words
        if len(words) in (2, 3) and words[-2].strip("'\"").upper() == "MARKER":
            mark = words[-1].strip("'\"").upper()
            if mark == ("INTEND" if integer else "INTORG"):
                integer = not integer
                continue
            if not is_number(mark):
                raise line.malformed("markers in pairs: 'INTORG', then 'INTEND'")
        if len(words) not in (3, 5):
            raise line.malformed("a column, then one or two pairs of a row and a value")
        column = core.columns.setdefault(words[0], len(core.columns))
        if integer:
            core.integers.add(column)
        for row, word in pairs(words[1:]):
            _put(core, line, Slot("matrix", core.row(line, row), column), line.number(word), row)


def _read_row_values(core: Core, section: Section) -> None:
    key = section.header.key
    for line in section.lines:
        if not 2 <= len(line.words) <= 5:
            raise line.malformed("a set's name, then one or two pairs of a row and a value")
        named = len(line.words) % 2
        if named:
            _check_set(core, line, key, line.words[0])
        for name, word in pairs(line.words[named:]):
            row = core.row(line, name)
            slot = Slot("RHS" if key == "RHS" else "RANGE", row, -1)
            if key == "RANGES" and core.row_types[row] == "N":
                raise line.error(f'"{name}" is of type N and cannot have a range. Remove it.')
            _put(core, line, slot, line.number(word, infinite=True), name)
    if len(section.header.words) > 1:
        core.sets.setdefault(key, section.header.words[1])


def _read_bounds(core: Core, section: Section) -> None:
    for line in section.lines:
        kind, words = line.key, line.words[1:]
        if kind in ("SC", "SI"):
            raise line.refusal(
                f"foldwise has no semi-continuous columns (bound type {kind}). "
                "Use a binary column and two rows."
            )
        if kind in _BARE_BOUNDS and len(words) > 1 and is_number(words[-1]):
            # Some writers add a number that means nothing.
            idle = len(words) == 3 or words[-1] not in core.columns
            words = words[:-1] if idle else words
        names = words if kind in _BARE_BOUNDS else words[:-1]
        if kind not in BOUND_TYPES or len(names) not in (1, 2):
            raise line.malformed(
                "a type (UP, LO, FX, FR, MI, PL, BV, LI or UI), a set's name, a column and a value"
            )
        if len(names) == 2:
            _check_set(core, line, "BOUNDS", names[0])
        column = core.column(line, names[-1])
        if kind in _BARE_BOUNDS:
            lower, upper = _BARE_BOUNDS[kind]
        else:
            value = line.number(words[-1], infinite=True)
            lower = value if kind in ("LO", "LI", "FX") else None
            upper = value if kind in ("UP", "UI", "FX") else None
        if lower is not None:
            _put_bound(core, line, Slot("LO", -1, column), lower, names[-1])
        if upper is not None:
            _put_bound(core, line, Slot("UP", -1, column), upper, names[-1])
        if kind in ("BV", "LI", "UI"):
            core.integers.add(column)


def _put_bound(core: Core, line: Line, slot: Slot, value: float, column: str) -> None:
    earlier = core.bound_lines.get(slot)
    if earlier and (earlier.key == line.key or core.numbers[slot] != value):
        side = "lower" if slot.kind == "LO" else "upper"
        core.repeats.append(
            line.says(
                f'the {side} bound of "{column}" is repeated: {value:g} here replaces '
                f"{core.numbers[slot]:g} from line {earlier.place}. Solvers differ in which they "
                "keep, so remove one."
            )
        )
    core.numbers[slot], core.bound_lines[slot] = value, line


def _settle_bounds(core: Core) -> None:
    """Apply the defaults that depend on all of a column's bounds, and warn of doubtful ones."""
    if core.repeats:
        more = len(core.repeats) - 1
        warn(core.repeats[0] + (f" {more} more bounds are repeated." if more else ""))
    open_ended = []
    for name, column in core.columns.items():
        lower, upper = Slot("LO", -1, column), Slot("UP", -1, column)
        if lower in core.numbers:
            continue
        if core.value(upper) < 0:
            core.numbers[lower] = -math.inf
        elif column in core.integers and upper not in core.numbers:
            open_ended.append(name)
    if open_ended:
        warn(
            f'"{core.file}": integer columns such as "{open_ended[0]}" have no bounds, and are '
            "read as 0 to infinity. Some solvers take them for binary. Add BV or PL bounds."
        )


def pairs(words: list[str]) -> Iterator[tuple[str, str]]:
    return zip(words[::2], words[1::2], strict=True)


def _put(core: Core, line: Line, slot: Slot, value: float, row: str) -> None:
    # Some readers add up a repeated coefficient and others keep one, so a repeat is unclear.
    if slot in core.numbers and (core.numbers[slot] != value or (slot.kind == "matrix" and value)):
        raise line.error(f'"{line.words[0]}" has a second value in row "{row}". Remove one.')
    core.numbers[slot] = value


def _check_set(core: Core, line: Line, key: str, name: str) -> None:
    first = core.sets.setdefault(key, name)
    if first.casefold() != name.casefold():
        raise line.error(
            f'{key} has two sets, "{first}" and "{name}", and nothing says which holds. Keep one.'
        )
