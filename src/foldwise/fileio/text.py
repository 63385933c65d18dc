"""Input text, however it was saved: zipped, in any common encoding, with any line ending."""

import codecs
import gzip
import os
import re
import stat
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

from foldwise.errors import FileError
from foldwise.fileio.warning import warn
from foldwise.size_limits import limits

PathLike: TypeAlias = str | os.PathLike[str]

_CHUNK = 1 << 20
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # It begins with the mark of UTF-16, so it comes first.
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an .xls workbook or one with a password",
    b"\xfd7zXZ": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
}
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_BLANKS = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")
_LINE_ENDS = re.compile("\r*\n|[\r\u2028\u2029]")
_CONTROLS = re.compile("[\x00-\x08\x0e-\x1f]")


@dataclass(frozen=True)
class Text:
    """A file's content, in which lines end in a line feed and odd blanks are plain ones."""

    content: str
    guessed: frozenset[str]
    """The letters of lines that are not Unicode. Read as Windows-1252, they may be wrong."""


def warn_of_guess(where: str, guessed: frozenset[str], texts: Iterable[str], remedy: str) -> None:
    """Warn if a text that the user will see again, such as a name, has a guessed letter."""
    if guessed and (text := next((text for text in texts if not guessed.isdisjoint(text)), None)):
        warn(
            f'{where} is not UTF-8, so it is read as Windows-1252, which gives "{text[:40]}". '
            f"If that is wrong, {remedy}."
        )


def as_path(path: PathLike) -> Path:
    """A user's argument as a path."""
    if not isinstance(path, str | os.PathLike):
        raise FileError(f"Expected the path of a file, not {type(path).__name__}. Give a name.")
    if "\0" in os.fspath(path):
        raise FileError(f"{path!r} cannot be the name of a file. Check the path.")
    return Path(os.path.expanduser(path))


def read_text(path: PathLike, encoding: str | None = None, *, comment: str | None = None) -> Text:
    """The text of a file. A byte-order mark wins over `encoding`.

    A line that begins with `comment` may hold any bytes.

    Raises:
        FileError: The file cannot be read, or is not text.
        LimitError: It is larger than `fw.limits.file_bytes`.
    """
    return as_text(read_bytes(path), path, encoding, comment=comment)


def as_text(
    data: bytes, path: PathLike, encoding: str | None = None, *, comment: str | None = None
) -> Text:
    """As `read_text`, for the bytes that were read from `path`."""
    for magic, kind in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise FileError(
                f'"{path}" is {kind}, not text. Unpack it, or save it as CSV or as plain .xlsx.'
            )
    content, guessed = _decoded(data, path, encoding)
    # DOS ends a file with Ctrl-Z, and some tools pad it to a whole block.
    content = content.rstrip("\0")
    if "\x1a" in content:
        content = content.rstrip("\x1a\r\n") + "\n"
    content = plain_blanks(content)
    if "\r" in content or not content.isascii():
        content = _LINE_ENDS.sub("\n", content)
    for place, line in enumerate(content.split("\n") if _CONTROLS.search(content) else (), start=1):
        if (found := _CONTROLS.search(line)) and not (comment and line.strip().startswith(comment)):
            raise FileError(
                f'"{path}", line {place}: the control character {found[0]!r} is not text. '
                "Check that this is the right file, and save it as UTF-8."
            )
    return Text(content, guessed)


def plain_blanks(text: str) -> str:
    """Text with no invisible marks, and with a plain blank for each typographic one."""
    return text if text.isascii() else _BLANKS.sub(" ", _INVISIBLE.sub("", text))


def read_bytes(path: PathLike) -> bytes:
    """A file's content, unzipped if it is gzip, and within `fw.limits.file_bytes`."""
    file, culprit = as_path(path), f'"{path}"'
    try:
        status = file.stat()
        if stat.S_ISDIR(status.st_mode):
            raise FileError(f"{culprit} is a folder. Give a file in it.")
        limits.check("file_bytes", status.st_size, culprit)
        with open(file, "rb") as raw:
            zipped = raw.peek(2)[:2] == b"\x1f\x8b"
            stream = gzip.GzipFile(fileobj=raw) if zipped else raw
            # A zipped file is measured before any of it is kept, unless it is a pipe.
            measure_first = zipped and raw.seekable()
            chunks, size = [], 0
            while chunk := stream.read(_CHUNK):
                size += len(chunk)
                limits.check("file_bytes", size, f"The part of {culprit} read so far")
                if not measure_first:
                    chunks.append(chunk)
            if measure_first:
                stream.seek(0)
                return stream.read(size)
            return b"".join(chunks)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise FileError(
            f"{culprit} is a gzip file that is cut off or damaged ({error}). Get a whole copy."
        ) from error
    except OSError as error:
        raise FileError(
            f"Cannot read {culprit}: {error.strerror or error}. Check the path."
        ) from error


def _decoded(data: bytes, path: PathLike, encoding: str | None) -> tuple[str, frozenset[str]]:
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data.removeprefix(codecs.BOM_UTF8), None
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    known = marked or encoding or _wide_encoding(data)
    try:
        return data.decode(known or "utf-8"), frozenset()
    except (LookupError, TypeError):
        raise FileError(
            f'encoding={encoding!r} is not an encoding. Use a name such as "utf-8" or "cp1252".'
        ) from None
    except UnicodeError as error:
        if known:
            raise FileError(
                f'"{path}" is not whole {known} text ({error}). '
                "Check that it is not cut off, or save it as UTF-8."
            ) from error
    # Line by line, so that one old comment does not garble the names in a UTF-8 file.
    lines, guessed = [], set[str]()
    for line in data.splitlines(keepends=True):
        try:
            lines.append(line.decode("utf-8"))
        except UnicodeDecodeError:
            lines.append(_western(line))
            guessed.update(lines[-1])
    return "".join(lines), frozenset(letter for letter in guessed if not letter.isascii())


def _western(line: bytes) -> str:
    try:
        return line.decode("cp1252")
    except UnicodeDecodeError:  # Windows-1252 leaves five bytes undefined.
        return line.decode("latin-1")


def _wide_encoding(data: bytes) -> str | None:
    """UTF-16 or UTF-32 with no mark, told by where the zero bytes of digits and blanks fall."""
    head = data.rstrip(b"\0")[:4096]
    zeros = [head[place::4].count(0) for place in range(4)]
    # Of digits and blanks, a half of the bytes are zero in UTF-16 and three quarters in UTF-32.
    if sum(zeros) * 8 <= len(head):
        return None
    if sum(zeros) > 0.55 * len(head):
        return "utf-32-le" if zeros[3] > zeros[0] else "utf-32-be"
    return "utf-16-le" if zeros[1] + zeros[3] > zeros[0] + zeros[2] else "utf-16-be"
