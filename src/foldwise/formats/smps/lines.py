"""The lines and sections that the three SMPS files have in common."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

from foldwise.errors import FileError, UnsupportedError
from foldwise.fileio.text import read_text

_INFINITY = 1e30
_NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][-+]?\d+)?|inf|infinity)", re.I | re.A
)
_TITLES = {"NAME", "TIME", "STOCH"}
_WITH_OPTIONS = {"INDEP", "BLOCKS", "SCENARIOS", "OBJSENSE"}


def is_number(word: str) -> bool:
    return _NUMBER.fullmatch(word) is not None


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
        return self.error(f'cannot understand "{shown}". Write {form}, with no blank in a name.')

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


def read_sections(
    file: Path, known: Collection[str], refused: Mapping[str, str], *, needs_end: bool = True
) -> Sections:
    """Split a file at its `known` headers. `refused` says what other headers would bring in."""
    texts = read_text(file, comment="*").content.split("\n")
    keywords = {*known, *refused, *_TITLES, "ENDATA"}
    parts: list[Section] = []
    title, margin, ended, last = "", None, False, 0
    for place, text in enumerate(texts, start=1):
        words = text.split()
        if not words or words[0].startswith("*"):
            continue
        line, indent, last = Line(file, place, words), len(text) - len(text.lstrip()), place
        margin = indent if margin is None else margin
        key, flush = line.key, indent <= margin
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
