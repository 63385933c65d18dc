"""Finding the two files of a problem from their stem, one of them or their folder."""

import re
from pathlib import Path

from foldwise.errors import FileError
from foldwise.fileio import inputs
from foldwise.fileio.text import PathLike, as_path

_NAME = re.compile(r"(?P<stem>.*)\.(?P<kind>problem|lattice)\.json(\.gz)?", re.I | re.S)


def leads_to_msp(path: PathLike) -> bool:
    """Whether a path is the stem, a member or the folder of any MSPFormat files."""
    try:
        return bool(_candidates(as_path(path)))
    except OSError:
        return False


def locate(path: PathLike) -> tuple[str, Path, Path]:
    """The common stem, the problem file and the lattice file."""
    given = as_path(path)
    try:
        files = _candidates(given)
    except OSError as error:
        raise FileError(f'Cannot read "{path}": {error.strerror}. Check the path.') from error
    if not files:
        raise FileError(
            f'There are no MSPFormat files at "{path}". Give NAME.problem.json, '
            "NAME.lattice.json, or their common stem."
        )
    if len({_split(file)[0].casefold() for file in files}) > 1:
        raise _several(path, "problems", files)
    stem = _split(given if given in files else files[0])[0]
    wanted = stem if given in files else given.name
    problem, lattice = (_only(kind, files, given, wanted) for kind in ("problem", "lattice"))
    inputs.note(problem)
    inputs.note(lattice)
    return _split(problem)[0], problem, lattice


def _candidates(given: Path) -> list[Path]:
    """The files with the stem that `given` is or has, in any case, or else those inside it."""
    stem, kind = _split(given)
    if kind and not given.exists():
        return []
    wanted = (stem if kind else given.name).casefold()
    beside = [file for file in _listed(given.parent) if _split(file)[0].casefold() == wanted]
    return beside or _listed(given)


def _only(kind: str, files: list[Path], given: Path, stem: str) -> Path:
    """The file that was named, or else the best match. A zipped copy yields to its original."""
    candidates = [file for file in files if _split(file)[1] == kind]
    if given in candidates:
        return given
    candidates = [file for file in candidates if _split(file)[0] == stem] or candidates
    candidates = [file for file in candidates if file.with_suffix("") not in candidates]
    if not candidates:
        raise FileError(
            f'The {kind} file of "{given}" is missing. '
            f'Put "{_split(files[0])[0]}.{kind}.json" beside "{files[0].name}".'
        )
    if len(candidates) > 1:
        raise _several(given, f"{kind} files", candidates)
    return candidates[0]


def _several(path: PathLike, what: str, files: list[Path]) -> FileError:
    names = ", ".join(f'"{file.name}"' for file in files[:5]) + ", ..." * (len(files) > 5)
    return FileError(f'"{path}" has several {what}: {names}. Give the one to read.')


def _split(file: Path) -> tuple[str, str]:
    """A file's stem and its kind, which is empty for any other file."""
    found = _NAME.fullmatch(file.name)
    return (found["stem"], found["kind"].lower()) if found else (file.name, "")


def _listed(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if _split(f)[1] and not f.name.startswith("._") and not f.is_dir()]
