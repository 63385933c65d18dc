"""The files that a command is given: models to read, and targets to check before any work."""

import os
import runpy
import sys
import traceback
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from foldwise.cli import console
from foldwise.errors import FileError, FoldwiseError, ModelError
from foldwise.fileio.text import as_path
from foldwise.model import Model


class ModelFileError(ModelError):
    """A Python model file failed. Any advice in the message is meant for that file."""


def is_python(path: str) -> bool:
    return path.lower().endswith(".py")


def model_files(path: str) -> list[Path]:
    """The files that a model is read from."""
    if is_python(path):
        return [as_path(path)]
    from foldwise.formats.smps.locate import locate

    return list(locate(path))


def read_model(path: str, maximize: bool) -> Model:
    """The model in SMPS files, or in a Python file."""
    if not is_python(path):
        from foldwise.formats.smps import read_smps

        return read_smps(path, maximize)
    if maximize:
        raise ModelError(
            f'--maximize is for SMPS files, and "{path}" states its own sense. '
            "Leave it out, and call model.maximize in the file."
        )
    names = _run(path)
    if isinstance(model := names.get("model"), Model):
        return model
    if "model" in names:
        raise ModelError(
            f'In "{path}", `model` has the type {type(model).__name__}. Make it a foldwise Model.'
        )
    other = next((name for name, value in names.items() if isinstance(value, Model)), None)
    raise ModelError(
        f'"{path}" does not define `model`. Add `model = {other or "fw.Model(...)"}` at its top '
        'level, outside any function and any `if __name__ == "__main__"`.'
    )


def _run(path: str) -> dict[str, Any]:
    """The names that a file defines. It runs as a script does, but not as `__main__`."""
    file = os.path.abspath(as_path(path))
    if not os.path.isfile(file):
        raise FileError(f'There is no file "{path}". Check the path.')
    folder, argv = os.getcwd(), sys.argv
    sys.argv = [file]
    sys.path.insert(0, os.path.dirname(file))
    try:
        with console.diverted():
            return runpy.run_path(file, run_name="__foldwise_model__")
    except (Exception, SystemExit) as error:
        raise ModelFileError(_blame(error, path, file)) from error
    finally:
        sys.argv = argv
        os.chdir(folder)


def _blame(error: BaseException, path: str, file: str) -> str:
    """An exception in a model file, with the last line of that file that it passed through."""
    frames = traceback.walk_tb(error.__traceback__)
    lines = [line for frame, line in frames if frame.f_code.co_filename == file]
    what = f"{type(error).__name__}: {error}".removesuffix(": ")
    if isinstance(error, FoldwiseError):
        what = str(error)
    elif isinstance(error, SyntaxError) and error.filename == file and error.lineno:
        what, lines = f"{type(error).__name__}: {error.msg}", [error.lineno]
    elif isinstance(error, SystemExit):
        what = f'the file exits ({what}). Put that under `if __name__ == "__main__"`.'
    return f'"{path}"{f", line {lines[-1]}" if lines else ""}: {what}'


def check_targets(targets: Iterable[str | None], inputs: Iterable[str | Path]) -> None:
    """Refuse a target that cannot be written, or whose writing would destroy another file here."""
    taken = {_real(path): "an input of this command" for path in inputs}
    for target in (target for target in targets if target is not None):
        real = _real(target)
        for other, role in taken.items():
            if real == other or (_both_exist(real, other) and os.path.samefile(real, other)):
                raise FileError(f'Will not write "{target}": it is {role}. Give another name.')
        if fault := _fault(target, real):
            raise FileError(f'Cannot write "{target}": {fault}. Give another path.')
        taken[real] = "already another output"


def _real(path: str | Path) -> str:
    return os.path.realpath(os.path.expanduser(path))


def _both_exist(first: str, second: str) -> bool:
    return os.path.exists(first) and os.path.exists(second)


def _fault(target: str, real: str) -> str | None:
    folder = os.path.dirname(real)
    if target.endswith(("/", os.sep)) or (os.path.exists(real) and not os.path.isfile(real)):
        return "it is not a regular file"
    if not os.path.isdir(folder):
        return "its folder does not exist"
    if len(os.fsencode(os.path.basename(real))) > 255:
        return "its name is too long"
    if not os.access(folder, os.W_OK) or (os.path.exists(real) and not os.access(real, os.W_OK)):
        return "permission is denied"
    return None
