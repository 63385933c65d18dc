"""Which numbers of the core a line of the stoch file sets."""

import math
import re
from dataclasses import dataclass
from functools import cached_property

from foldwise.formats.smps.core import BOUND_TYPES, Core, Slot, pairs
from foldwise.formats.smps.fields import is_number
from foldwise.formats.smps.lines import Line

_USUAL_RHS = re.compile(r"RHS\d*|RIGHT|\*RHS\*", re.I)


@dataclass(frozen=True)
class Entries:
    """Reads the names on a line of the stoch file against the core."""

    core: Core

    def head(self, line: Line, modifier: str) -> tuple[tuple[Slot, ...], list[str]]:
        """The slots that a line's first words name, and the words after those. FX names two."""
        core, words = self.core, line.words
        if len(words) < 3:
            raise line.malformed("a column or RHS, a row and a value")
        if line.key not in BOUND_TYPES or self.is_matrix_entry(line):
            return (self._slot(line, words[1]),), words[2:]
        if line.key not in ("UP", "LO", "FX"):
            raise line.refusal(f"a bound of type {line.key} cannot be random. Use UP, LO or FX.")
        named = len(words) > 3 and (words[2] in core.columns or not is_number(words[2]))
        column = core.column(line, words[1 + named])
        lower, upper = Slot("LO", -1, column), Slot("UP", -1, column)
        if line.key == "FX" and modifier != "REPLACE" and core.value(lower) != core.value(upper):
            raise line.error(f"{modifier} needs a column that the core fixes too. Use REPLACE.")
        return {"LO": (lower,), "UP": (upper,), "FX": (lower, upper)}[line.key], words[2 + named :]

    def assignments(self, line: Line, modifier: str) -> list[tuple[Slot, float]]:
        """What a line in a block or a scenario sets."""
        slots, rest = self.head(line, modifier)
        if len(rest) not in ((1,) if slots[0].row < 0 else (1, 3)):
            raise line.malformed("a column or RHS, then one or two pairs of a row and a value")
        listed = [(slot, rest[0]) for slot in slots]
        listed += [(self._slot(line, row), word) for row, word in pairs(rest[1:])]
        return [(slot, self.value(line, slot, word, modifier)) for slot, word in listed]

    def value(self, line: Line, slot: Slot, word: str, modifier: str) -> float:
        """A slot's value once the drawn `word` has replaced or modified the core's."""
        drawn = line.number(word, infinite=slot.kind != "matrix")
        if modifier == "REPLACE":
            return drawn
        base = self.core.value(slot)
        if math.isinf(base) or math.isinf(drawn):
            raise line.error(f"{modifier} needs finite numbers, here and in the core. Use REPLACE.")
        return base + drawn if modifier == "ADD" else base * drawn

    def is_matrix_entry(self, line: Line) -> bool:
        """Whether a first word such as UP, BL or SC is a column's name rather than a keyword."""
        words = line.words
        return (
            words[0] in self.core.columns
            and len(words) > 2
            and words[1] in self.core.rows
            and is_number(words[2])
        )

    def label(self, slot: Slot) -> str:
        """A slot's name in the model and in messages, such as RHS:DEMAND1."""
        rows, columns = self._names
        if slot.kind == "matrix":
            return f"{columns[slot.column]}:{rows[slot.row]}"
        return f"{slot.kind}:{rows[slot.row] if slot.row >= 0 else columns[slot.column]}"

    @cached_property
    def _names(self) -> tuple[list[str], list[str]]:
        return list(self.core.rows), list(self.core.columns)

    def _slot(self, line: Line, row_name: str) -> Slot:
        core, word = self.core, line.words[0]
        row = core.row(line, row_name)
        rhs, ranges = core.sets.get("RHS", ""), core.sets.get("RANGES", "")
        if word in core.columns:
            if word in (rhs, ranges):
                raise line.error(f'"{word}" is both a column and a set in the core. Rename one.')
            return Slot("matrix", row, core.columns[word])
        if line.key == ranges.upper():
            if line.key != rhs.upper():
                return Slot("RANGE", row, -1)
            if Slot("RANGE", row, -1) in core.numbers:
                raise line.error(f'"{word}" names both the RHS and the RANGES set. Rename one.')
        if line.key == rhs.upper() or _USUAL_RHS.fullmatch(word):
            return Slot("RHS", row, -1)
        known = {**core.columns, rhs or "RHS": -1}
        return Slot("matrix", row, line.find(word, known, "column or RHS set", "the core"))
