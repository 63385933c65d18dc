"""The rows below a header that are outcomes, apart from notes, footers and repeated headers."""

import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import compress

from foldwise.fileio.tables.header import MISTYPED, header_cells, is_decoration
from foldwise.fileio.tables.labels import stems_of
from foldwise.fileio.tables.numerals import MISSING, Uncomputed, is_number
from foldwise.fileio.tables.table import IsWanted, Origin, Row, key, quoted
from foldwise.fileio.tables.vocabulary import has_scale, is_month, is_unit, summary_word
from foldwise.fileio.warning import warn

_COMMENT = re.compile(r"(?!#[A-Z][A-Z/0]*[!?]?$)(#(?!\d)|//|% )")
"""A comment sign, unless it begins an id such as #12 or an error code such as #DIV/0!."""
_NOTE = re.compile(r"(?=.*[^\W\d_]{2})([*©†(\[]|--|[^\W\d_][^\d:]{1,40}[:：])")
"""A footnote's sign, or a caption such as "Source:"."""
_SPLIT_NUMBER = re.compile(r"(?<![^,])-?\d{1,3},\d{3}(\.\d+)?(?![^,])")
_SENTENCE = re.compile(r"(\S+ +){2}\S")


@dataclass
class Body:
    """Sorts the rows below `header`. `wanted` has the columns that the caller will read."""

    origin: Origin
    titles: list[Row]
    header: Row
    wanted: list[int]
    is_wanted: IsWanted
    short_rows: bool
    """A row may leave out its last cells."""
    _skipped: list[Row] = field(default_factory=list)
    _doubted: list[Row] = field(default_factory=list)

    def outcomes(self, rows: list[Row]) -> list[Row]:
        """The outcomes, with their cells in the header's order. A doubtful row gets a warning.

        Raises:
            FileError: A row does not fit its header, or a later header has other columns.
        """
        kept: list[Row] = []
        header, order, start = self.header, list(range(self.header.extent)), 0
        wanted, valued = self.wanted, list[bool]()
        for place, row in enumerate(rows):
            has_value = any(map(is_number, map(row.cell, wanted)))
            if (not has_value or row.cells == header.cells) and (repeat := self._repeat(row)):
                part = self._without_notes(rows[start:place], valued, wanted, joined=True)
                kept += self._fitted(part, header, order)
                (header, order), start, valued = repeat, place + 1, []
                wanted = [order[column] for column in self.wanted]
            else:
                valued.append(has_value)
        kept += self._fitted(self._without_notes(rows[start:], valued, wanted), header, order)
        self._report(
            self._skipped, "is read as a note", "If it is an outcome, write it as the others are"
        )
        self._report(self._doubted, "is read as an outcome", "If it is a note, remove it")
        return kept

    def _repeat(self, row: Row) -> tuple[Row, list[int]] | None:
        """If a row is another header: that header, and where it has each column, or -1."""
        header = row._replace(cells=header_cells(row, self.is_wanted))
        ours = [key(cell) for cell in self.header.cells[: self.header.extent]]
        theirs = [key(cell) for cell in header.cells[: header.extent]]
        if theirs[:1] == ["#"] and theirs[1:] == ours:
            header, theirs = header._replace(cells=header.cells[1:]), ours
        if theirs == ours:
            return None if all(map(is_number, ours)) else (header, list(range(len(ours))))
        needed = {ours[column] for column in self.wanted} - {""}
        if len(theirs) < 2 or needed.isdisjoint(theirs) or _COMMENT.match(header.cells[0]):
            return None
        given = [name for name in theirs if name in needed or self.is_wanted(name)]
        if sorted(given) != sorted(needed):
            raise self.origin.error(
                f"{self.origin.at(row.line)}: a second header, {quoted(header.cells)}, has other "
                f"columns than the one on {self.origin.unit} {self.header.line}. "
                "Give all parts of the table the same columns."
            )
        # A column with a new name, such as a translated label, is matched by its place.
        free = {column for column, name in enumerate(theirs) if name not in ours}
        return header, [
            theirs.index(name) if name in theirs else column if column in free else -1
            for column, name in enumerate(ours)
        ]

    def _without_notes(
        self, rows: list[Row], valued: list[bool], wanted: list[int], joined: bool = False
    ) -> list[Row]:
        """One header's rows less the notes. With `joined`, another export's titles may end them."""
        if rows and self._gives_units(rows[0], wanted) and any(valued[1:]):
            rows, valued = rows[1:], valued[1:]
        if not rows:
            return []
        end = len(rows)
        for title in reversed(self.titles if joined else []):
            # A title with no words, such as a year, could not be told from an outcome.
            worded = any(map(str.isalpha, "".join(title.cells)))
            end -= bool(end and worded and _masked(rows[end - 1]) == _masked(title))
        # The first outcome shows what labels look like in this table.
        model = next(compress(rows, valued), rows[0])
        stems = stems_of([row.cells[0] for row in rows])
        known = {stem: _style(stem) for stem in set(stems)}
        styles = [known[stem] for stem in stems]
        usual = Counter(compress(styles, valued)).most_common(1)
        unusual = {"comment", "note"} - {style for style, _ in usual}
        odd = [style in unusual for style in styles]
        footer = end
        while footer and (odd[footer - 1] or not valued[footer - 1]):
            footer -= 1
        kept: list[Row] = []
        apart, spaced = False, is_double_spaced(rows)
        for place, row in enumerate(rows[:end]):
            apart = apart or (0 < footer <= place and row.gap > 0 and not spaced)
            if not valued[place]:
                edge = place >= footer or not kept
                if self._is_note(row, model, wanted, apart=apart, edge=edge):
                    continue
            elif odd[place] and not summary_word(row.cells[0]):
                # A number in a footer is no value if it follows a caption, or overruns the row.
                caption = apart and row.cells[0].endswith(":")
                if caption or (place >= footer and row.extent > self.header.extent):
                    self._skipped.append(row)
                    continue
                self._doubted.append(row)
            kept.append(row)
        return kept

    def _gives_units(self, row: Row, wanted: list[int]) -> bool:
        """Whether a row has only units in the wanted columns. A scale among them gets a warning."""
        units = [cell for cell in map(row.cell, wanted) if cell.strip("-")]
        if not units or not all(map(is_unit, units)):
            return False
        if scale := next(filter(has_scale, units), None):
            warn(
                f'{self.origin.at(row.line)}: "{scale[:40]}" is read as a unit, and the numbers '
                "below it are taken as they stand. Scale them if the model has other units."
            )
        return True

    def _is_note(self, row: Row, model: Row, wanted: list[int], *, apart: bool, edge: bool) -> bool:
        """Whether a row with no values is a note, and not an outcome with gaps or mistakes.

        `apart` says that it ends the table after a blank row, and `edge` that no outcome lies
        beyond it.
        """
        column = next((column for column, cell in enumerate(row.cells) if cell), None)
        if column is None or row.cells[column].lower() in MISSING:
            return False
        if any(isinstance(cell, Uncomputed) for cell in row.cells):
            return False
        text, label = row.cells[column], model.cell(column)
        # Units stand above the values. Below them, a rule in a lone column is a placeholder.
        ruled = self.header.extent > 1 and not text.startswith(("(", "["))
        if is_decoration(row) and (ruled or row.line < model.line):
            return True
        style = _style(text) if _style(text) != _style(label) else "plain"
        if style == "comment" or (style != "plain" and apart):
            return True
        if style == "note" and edge and column not in wanted and len(row.cells) == 1:
            return True
        full = len(row.cells) >= self.header.extent
        if style == "plain":
            mistyped = any(MISTYPED.match(row.cell(place)) for place in wanted)
            alike = _shape(text) == _shape(label) and (full or not text.isalpha() or is_month(text))
            note, doubtful = apart and not mistyped and not alike, not alike and not full
        elif column in wanted:
            # "about 100 units" is a value that needs correcting, and "Source: ERP 2024" is not.
            note, doubtful = edge and (style == "note" or not re.search(r"\d", text)), False
        else:
            # Where gaps are allowed, a long label with empty cells may be an outcome to come.
            unseen = style == "sentence" and self.short_rows and full
            digits = any(re.search(r"\d", row.cell(place)) for place in wanted)
            note, doubtful = (edge or style == "note") and not digits and not unseen, True
        if note or (doubtful and self.short_rows):
            (self._skipped if note else self._doubted).append(row)
        return note

    def _fitted(self, rows: list[Row], header: Row, order: list[int]) -> list[Row]:
        """Rows that are checked against their own header, and put in the first header's order."""
        width, unit = header.extent, self.origin.unit
        short = self.short_rows or self.origin.delimiter is None
        for row in rows:
            if len(row.cells) != width and (
                row.extent > width or (len(row.cells) < width and not short)
            ):
                quotes = ", and put quotes around a cell that holds the delimiter"
                raise self.origin.error(
                    f"{self.origin.at(row.line)}: the row has {row.extent} cells, but the header "
                    f"on {unit} {header.line} has {width}. Give each column one name and one cell"
                    f"{quotes if self.origin.delimiter else ''}."
                )
        if self.origin.delimiter == ",":
            self._warn_of_split_numbers(rows, len(header.cells))
        if order == list(range(width)):
            return rows
        return [
            row._replace(cells=[row.cell(column) if column >= 0 else "" for column in order])
            for row in rows
        ]

    def _warn_of_split_numbers(self, rows: list[Row], width: int) -> None:
        """Warn of rows like Jan,1,200, in which an empty last cell hides that one is too many."""
        long = [row for row in rows if len(row.cells) > width]
        for row in long if len(long) < len(rows) else ():
            if row.extent == width and (found := _SPLIT_NUMBER.search(",".join(row.cells))):
                warn(
                    f"{self.origin.at(row.line)}: the row has more commas than the header, and "
                    f'"{found[0]}" is read as two cells. If it is one number, put it in quotes.'
                )
                return

    def _report(self, rows: list[Row], reading: str, remedy: str) -> None:
        if rows:
            text = next(cell for cell in rows[0].cells if cell)
            where = self.origin.at_each([row.line for row in rows])
            warn(f'{where}: "{text[:40]}" {reading}. {remedy}.')


def is_double_spaced(rows: list[Row]) -> bool:
    """Whether a blank row follows every row, so that blank rows say nothing."""
    return len(rows) > 1 and all(row.gap for row in rows[len(rows) > 3 :])


def _style(cell: str) -> str:
    """How a cell is written: as a "comment", a "note", a "sentence", or "plain"."""
    if _COMMENT.match(cell):
        return "comment"
    if cell.isalnum() or (cell[:1].isdigit() and " " not in cell):
        return "plain"
    if _NOTE.match(cell[:200]) and not is_number(cell):
        return "note"
    return "sentence" if _SENTENCE.match(cell) else "plain"


def _shape(cell: str) -> str:
    """A cell with each word and each number replaced by one sign."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", cell))


def _masked(row: Row) -> tuple[str, ...]:
    """A title without its numbers, which differ from one export to the next."""
    return tuple(re.sub(r"\d+", "0", cell) for cell in row.cells[: row.extent])
