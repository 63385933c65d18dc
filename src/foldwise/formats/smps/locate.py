"""Finding the three files of a problem from their stem, one of them, or their folder."""

from pathlib import Path

from foldwise.errors import FileError
from foldwise.fileio.text import PathLike, as_path

_ENDINGS = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch")}
_KINDS = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings}


def locate(path: PathLike) -> tuple[Path, Path, Path]:
    """The core, time and stoch files."""
    given = as_path(path)
    try:
        found = _candidates(given)
    except OSError as error:
        raise FileError(f'Cannot read "{path}": {error.strerror}. Check the path.') from error
    if not found:
        raise FileError(
            f'There are no SMPS files at "{path}". Give a .cor, .tim or .sto file, '
            "their common stem, or their folder."
        )
    core, time, stoch = (_only(kind, found, path) for kind in _ENDINGS)
    return core, time, stoch


def _split(file: Path) -> tuple[str, str | None]:
    """A file's stem, and which of the three kinds it is."""
    name = file.name[:-3] if file.name.lower().endswith(".gz") else file.name
    stem, dot, ending = name.rpartition(".")
    return stem, _KINDS.get(ending.lower()) if dot else None


def _listed(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if _split(f)[1] and not f.name.startswith("._") and not f.is_dir()]


def _candidates(given: Path) -> list[Path]:
    if given.is_dir() and (inside := _listed(given)):
        return _narrowed(inside, given.resolve().name, complete=True) or inside
    stem, kind = _split(given)
    beside = _listed(given.parent)
    if kind is None or not given.exists():
        return _narrowed(beside, given.name)
    # The file that was named wins over its namesakes, such as a zipped copy.
    return [given, *_narrowed([file for file in beside if _split(file)[1] != kind], stem)]


def _narrowed(files: list[Path], stem: str, complete: bool = False) -> list[Path]:
    """Of each kind, the files with this stem, in another case only if none has it exactly."""
    chosen: list[Path] = []
    for kind in _ENDINGS:
        stems = {file: _split(file)[0] for file in files if _split(file)[1] == kind}
        alike = [file for file in stems if stems[file].casefold() == stem.casefold()]
        if complete and not alike:
            return []
        chosen += [file for file in alike if stems[file] == stem] or alike
    return chosen


def _only(kind: str, found: list[Path], path: PathLike) -> Path:
    files = [file for file in found if _split(file)[1] == kind]
    # An .mps file beside a .cor file is usually the deterministic equivalent.
    files = [file for file in files if ".mps" not in file.name.lower()[-7:]] or files
    files = [file for file in files if file.with_suffix("") not in files]
    if not files:
        raise FileError(
            f'The {kind} file of "{path}" is missing. Put "{_split(found[0])[0]}.'
            f'{_ENDINGS[kind][0]}" beside "{found[0].name}".'
        )
    if len(files) > 1:
        names = ", ".join(f'"{file.name}"' for file in files[:5])
        raise FileError(f'"{path}" has several {kind} files: {names}. Give the one to read.')
    return files[0]
