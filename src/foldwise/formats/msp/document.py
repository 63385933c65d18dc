"""A JSON file, and the checks of its parts. Every error names the file and the key."""

import json
import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from foldwise.errors import FileError
from foldwise.fileio.text import read_text, warn_of_guess
from foldwise.size_limits import limits

HUGE = 1e30
"""From here on a number counts as infinite, as it does in solvers."""
_REMARKS = {"description", "comment", "author", "date", "$schema"}
"""Keys that cannot change a model. Any other unknown key might, so it is refused."""
_MOST_STAGES = 10**9
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"')


@dataclass(frozen=True)
class _Repeated:
    """Stands for an object that has a key twice, until its place in the file is known."""

    key: str


@dataclass(frozen=True)
class Document:
    """In each check, `key` is the way to the value from the top, such as `variables[3].lb`."""

    file: Path

    def load(self) -> object:
        """The file's content, in which every number is a float."""
        decoded = read_text(self.file)
        text = decoded.content
        strings = (found[0].strip('"') for found in _STRING.finditer(text))
        warn_of_guess(f'"{self.file}"', decoded.guessed, strings, "save the file as UTF-8")
        # Parsed values take many times the room of their text, so they are counted first.
        limits.check("entries", sum(map(text.count, ",[{")), f'"{self.file}"')
        try:
            return json.loads(text, parse_int=float, object_pairs_hook=_object)
        except json.JSONDecodeError as error:
            near = text[max(error.pos - 30, 0) : error.pos + 10].strip()
            raise FileError(
                f'"{self.file}", line {error.lineno}, column {error.colno}: this is not JSON '
                f"({error.msg.removesuffix(' at')}, near {near!r}). "
                "Correct it, or get a whole copy if the file is cut off."
            ) from None
        except RecursionError:
            raise FileError(
                f'"{self.file}" nests its brackets too deeply to be MSPFormat. '
                "Check that this is the right file."
            ) from None

    def error(self, key: str, fault: str, remedy: str) -> FileError:
        return FileError(f'"{self.file}": {key or "the top level"} {fault}. {remedy}.')

    def wrong(self, key: str, value: object, wanted: str) -> FileError:
        if isinstance(value, _Repeated):
            return self.error(key, f"has the key {shown(value.key)} twice", "Remove one of them")
        return self.error(key, f"is {shown(value)}", f"Give {wanted}")

    def mapping(self, key: str, value: object) -> dict[str, Any]:
        if not isinstance(value, dict):
            raise self.wrong(key, value, "an object in braces")
        return value

    def record(
        self, key: str, value: object, required: Collection[str], optional: Collection[str] = ()
    ) -> dict[str, Any]:
        """An object with known keys."""
        found = self.mapping(key, value)
        for name in required:
            if name not in found:
                raise self.error(key, f'lacks the key "{name}"', f"Give {_listing(required)}")
        for name in found:
            if name not in required and name not in optional and name not in _REMARKS:
                remedy = f"Remove it: only {_listing([*required, *optional])} are read"
                raise self.error(key, f"has the unknown key {shown(name)}", remedy)
        return found

    def items(self, key: str, value: object) -> list[Any]:
        if not isinstance(value, list):
            raise self.wrong(key, value, "a list in square brackets")
        return value

    def name(self, key: str, value: object) -> str:
        if not isinstance(value, str) or not is_name(value):
            raise self.wrong(key, value, "a name in quotes, of printable characters")
        return value

    def word(self, key: str, value: object, words: Collection[str]) -> str:
        """One of a few words, in any case."""
        if not isinstance(value, str) or value.strip().upper() not in words:
            raise self.wrong(key, value, f"one of {_listing(words)}")
        return value.strip().upper()

    def stage(self, key: str, value: object) -> int:
        if not (isinstance(value, float) and value.is_integer() and 0 <= value < _MOST_STAGES):
            raise self.wrong(key, value, "a stage: a whole number that counts from 0")
        return int(value)


def is_name(text: str) -> bool:
    return bool(text.strip()) and text.isprintable()


def shown(value: object) -> str:
    """A value in a few words, for a message."""
    if isinstance(value, list | dict | _Repeated):
        kind = "list" if isinstance(value, list) else "object"
        return f"an empty {kind}" if not value else "a list" if kind == "list" else "an object"
    if isinstance(value, float):
        return f"{value:.12g}"
    text = json.dumps(value, ensure_ascii=isinstance(value, str) and not value.isprintable())
    return text if len(text) <= 60 else f'{text[:56]}..."'


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any] | _Repeated:
    found = dict(pairs)
    if len(found) == len(pairs):
        return found
    return _Repeated(Counter(key for key, _ in pairs).most_common(1)[0][0])


def _listing(words: Collection[str]) -> str:
    return ", ".join(f'"{word}"' for word in words)
