"""Writing a file so that a failure leaves the old one whole."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from foldwise.errors import FileError
from foldwise.fileio import inputs


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A binary stream whose content takes the place of `path` once the block has ended well.

    Raises:
        FileError: The file cannot be written, or a model was read from it.
    """
    with _draft_for(path) as (target, draft):
        with open(draft, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise the `FileError` that `replacing` would raise before writing. No file is changed."""
    with _draft_for(path) as (_, draft):
        draft.touch(exist_ok=False)


@contextmanager
def _draft_for(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """The real file, and the name of a new one beside it that is gone afterwards."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.parent / f".{target.name[:40]}.{os.urandom(6).hex()}.part"
    try:
        if target.exists() and not target.is_file():
            raise FileError(f'Cannot write "{path}": it is not a regular file. Give a file name.')
        if inputs.is_input(target):
            raise FileError(f'Will not write "{path}": a model has read it. Give another name.')
        yield target, draft
    except OSError as error:
        raise FileError(
            f'Cannot write "{path}": {error.strerror or error}. '
            "Check that its folder exists, is writable and has room."
        ) from error
    finally:
        with suppress(OSError):
            draft.unlink()
