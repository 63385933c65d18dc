"""The lines and sections that the three SMPS files have in common."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeVar

from foldwise.errors import FileError, UnsupportedError
from foldwise.fileio.text import read_text
from foldwise.fileio.warning import warn
from foldwise.formats.smps.fields import (
    fits_fixed_format,
    fixed_fields,
    is_number,
    is_remark,
    without_comment,
)

_INFINITY = 1e30
"""MPS files write infinity as a number of this size or more."""
_TITLES = {"NAME", "TIME", "STOCH"}
_WITH_OPTIONS = {"INDEP", "BLOCKS", "SCENARIOS", "OBJSENSE"}
_WITH_VALUES = {"COLUMNS", "RHS", "RANGES", "BOUNDS", "INDEP", "BLOCKS", "SCENARIOS"}
_Result = TypeVar("_Result")


class Line(NamedTuple):
    """A line that is neither blank nor a comment."""

    file: Path
    place: int
    words: list[str]

    @property
    def key(self) -> str:
        return self.words[0].upper()

    def says(self, message: str) -> str:
        return f'"{self.file}", line {self.place}: {message}'

    def error(self, message: str) -> FileError:
        return FileError(self.says(message))

    def refusal(self, message: str) -> UnsupportedError:
        return UnsupportedError(self.says(message))

    def malformed(self, form: str) -> FileError:
        shown = " ".join(self.words)[:100]
        return self.error(
            f'cannot understand "{shown}". Write {form}. A name may hold a blank only if the '
            "whole file keeps to the columns of fixed format."
        )

    def number(self, word: str, *, infinite: bool = False) -> float:
        """A word as a number. From 1e30 on it is infinite, which is an error unless allowed."""
        if not is_number(word):
            raise self.error(f'"{word[:40]}" is not a number. Write it like 12, -0.5 or 1.5e3.')
        try:
            value = float(word)
        except ValueError:
            value = float(word.lower().replace("d", "e").replace("\u2212", "-"))
        if abs(value) < _INFINITY:
            return value
        if not infinite:
            raise self.error(f'"{word[:40]}" counts as infinite. Give a number below 1e30.')
        return math.copysign(math.inf, value)

    def find(self, word: str, known: Mapping[str, int], kind: str, home: str) -> int:
        """The index of the `kind` of thing called `word`, which `home` should have declared."""
        if word in known:
            return known[word]
        close = [name for name in known if name.casefold() == word.casefold()]
        close = close or get_close_matches(word[:100], list(known)[:20_000], n=1)
        remedy = f'Did you mean "{close[0]}"?' if close else "Correct the name, or declare it."
        raise self.error(f'there is no {kind} "{word[:100]}" in {home}. {remedy}')


class Section(NamedTuple):
    header: Line
    lines: list[Line]


@dataclass(frozen=True)
class Sections:
    """A whole file, without its title line and its ENDATA."""

    title: str
    parts: list[Section]
    ended: bool
    """It has an ENDATA line."""
    last_line_whole: bool


class Source:
    """A file's lines, to be split at blanks or, with `fixed`, by the columns of fixed format."""

    def __init__(self, file: Path) -> None:
        self.file, self.fixed = file, False
        text = read_text(file, comment="*")
        self.texts, self.guessed = text.content.split("\n"), text.guessed

    def read(self, reader: Callable[["Source"], _Result]) -> _Result:
        """What `reader` makes of the file in free format, or failing that in fixed format."""
        try:
            return reader(self)
        except FileError:
            if not self._has_names_with_blanks():
                raise
        self.fixed = True
        return reader(self)

    def _has_names_with_blanks(self) -> bool:
        data = [text for text in self.texts if text.startswith(" ") and len(text.split()) > 1]
        data = [text for text in data if text.split()[0] not in ("*", "$")]
        return (
            all(map(fits_fixed_format, data))
            and any(text[14:].strip() for text in data)
            and any(fixed_fields(text) != text.split() for text in data)
        )


class _Comments:
    """Judges the lines that begin with * or $. `names` grows as the file declares more."""

    def __init__(self, source: Source, names: set[str]) -> None:
        self._source, self._names = source, names
        self.doubt = ""
        """A warning about the first line that could be either a comment or data."""

    def holds(self, line: Line, section: str, flush: bool) -> bool:
        """Whether a line is a comment. `flush` says that it begins at the margin."""
        word = line.words[0]
        if section in ("", "BOUNDS") or is_remark(line.words, self._names):
            return True
        if flush and word[0] == "*":
            if word.upper() == "*RHS*":
                self.doubt = self.doubt or line.says(
                    f'"{word}" stands at the margin, so the line is a comment. '
                    "Indent it if it gives right-hand sides."
                )
            return True
        if word in self._names or word[0] == "$" or (word[-1] == "*" and word.strip("*")):
            return False
        # A * in front of a name that other lines begin with disables the line. So does a lone *
        # beside a named set, since a section has only one set.
        bare, others = word.lstrip("*"), self._first_words.get(section, set())
        disabled = bare in self._names or bare in others
        disabled |= not bare and section in ("RHS", "RANGES") and bool(others)
        reading = "a comment" if disabled else "a name"
        self.doubt = self.doubt or line.says(
            f'"{word}" could begin a comment or be a name, and is read as {reading}. '
            "Put the * of a comment at the margin, and begin no name with one."
        )
        return disabled

    @cached_property
    def _first_words(self) -> dict[str, set[str]]:
        """For each section, the names without a * that begin its lines of values."""
        found: dict[str, set[str]] = {}
        section = ""
        for words in map(str.split, self._source.texts):
            if not words or words[0][0] in "*$":
                continue
            if not any(map(is_number, words[1:])):
                section = words[0].upper() if words[0].upper() in _WITH_VALUES else section
            elif len(words) > 2:
                found.setdefault(section, set()).add(words[0])
        return found


def read_sections(
    source: Source,
    known: Collection[str],
    refused: Mapping[str, str],
    *,
    declared: Collection[str] = (),
    needs_end: bool = True,
) -> Sections:
    """Split a file at its `known` headers.

    `refused` says what other headers would bring in. `declared` holds the names from earlier
    files, which are never taken for comments.
    """
    file, texts, names = source.file, source.texts, set(declared)
    keywords = {*known, *refused, *_TITLES, "ENDATA"}
    parts: list[Section] = []
    comments = _Comments(source, names)
    title, margin, ended, last = "", None, False, 0
    for place, text in enumerate(texts, start=1):
        indent = len(text) - len(text.lstrip())
        words = fixed_fields(text) if source.fixed and indent else text.split()
        if not words:
            continue
        section = parts[-1].header.key if parts and not ended else ""
        flush = margin is None or indent <= margin
        if words[0][0] in "*$" and comments.holds(Line(file, place, words), section, flush):
            continue
        if section == "ROWS" and len(words[0]) == 1:
            names.update(words[1:2])
        if "$" in text:
            words = without_comment(words, names, 2 if section == "ROWS" else 3)
        if section == "COLUMNS" and len(words) > 1:
            names.add(words[0])
        line, last = Line(file, place, words), place
        margin = indent if margin is None else margin
        key = line.key
        if ended and key != "ENDATA":
            raise line.error("there is more after ENDATA. Remove it, or move ENDATA to the end.")
        if key in _TITLES and flush and all(part.header.key.startswith("OBJ") for part in parts):
            title = " ".join(word for word in words[1:] if word.upper() != "FREE")
        elif key in keywords and key not in _TITLES and _is_header(line, flush):
            if key in refused:
                raise line.refusal(
                    f"the {key} section holds {refused[key]}, which foldwise cannot read. "
                    "Leaving it out would give another problem, so restate the model without it."
                )
            ended = key == "ENDATA"
            if not ended:
                parts.append(Section(line, []))
        elif not parts or (flush and len(words) == 1 and not _lists_words(parts[-1].header)):
            raise line.error(
                f'"{words[0][:40]}" is not a section of this file. Expected one of '
                f"{', '.join(known)} or ENDATA. Check that the file is whole and the right one."
            )
        else:
            parts[-1].lines.append(line)
    if margin is None:
        raise FileError(f'"{file}" is empty. Get a whole copy.')
    if needs_end and not ended:
        raise FileError(
            f'"{file}" stops at line {last} with no ENDATA, so it seems to be truncated. '
            "Get a whole copy, or add ENDATA if nothing is missing."
        )
    if comments.doubt:
        warn(comments.doubt)
    return Sections(title, parts, ended, last < len(texts))


def _is_header(line: Line, flush: bool) -> bool:
    """Whether a line that begins with a keyword is a header: a set is often called RHS too."""
    if len(line.words) == 1:
        return True
    numbers = any(map(is_number, line.words[1:]))
    if flush:
        return len(line.words) == 2 or not numbers or line.key == "CSECTION"
    return line.key in _WITH_OPTIONS and not numbers


def _lists_words(header: Line) -> bool:
    return header.key in ("OBJSENSE", "OBJNAME", "PERIODS")
