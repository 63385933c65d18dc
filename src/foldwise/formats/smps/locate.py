"""Finding the three files of a problem from their stem, one of them, their folder or a list."""

from collections.abc import Iterable
from pathlib import Path

from foldwise.errors import FileError
from foldwise.fileio import inputs
from foldwise.fileio.text import PathLike, as_path, read_text
from foldwise.fileio.warning import warn

_ENDINGS = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch")}
_KINDS = {ending: kind for kind, endings in _ENDINGS.items() for ending in endings}
_KINDS["smps"] = "list"


def locate(
    path: PathLike, core: PathLike | None = None, time: PathLike | None = None
) -> tuple[Path, Path, Path]:
    """The core, time and stoch files. `core` and `time` overrule what `path` leads to."""
    given = as_path(path)
    try:
        folder = given if given.is_dir() and _listed(given) else given.parent
        options = {"core": core, "time": time}
        named = {kind: _named(file, folder) for kind, file in options.items() if file is not None}
        found = _found(given, folder, named, path)
    except OSError as error:
        raise FileError(f'Cannot read "{path}": {error.strerror}. Check the path.') from error
    for file in found.values():
        inputs.note(file)
    return found["core"], found["time"], found["stoch"]


def leads_to_smps(path: PathLike) -> bool:
    """Whether a path is the stem or the folder of any SMPS files."""
    given = as_path(path)
    try:
        return bool(_listed(given) or _with_stem(_listed(given.parent), given.name))
    except OSError:
        return False


def _named(path: PathLike, folder: Path) -> Path:
    """A file named by an option: from the working folder, or else beside the stoch file."""
    file = as_path(path)
    return folder / file if not file.exists() and (folder / file).exists() else file


def _found(given: Path, folder: Path, named: dict[str, Path], path: PathLike) -> dict[str, Path]:
    files = _listed(folder)
    stem, kind = _split(given)
    if folder == given:
        matching = _with_stem(files, given.resolve().name)
        matching = matching if _is_whole(matching) else files
    elif kind is not None and given.exists():
        # The file that was named wins over its namesakes, such as a zipped copy.
        matching = [given, *_with_stem([file for file in files if _split(file)[1] != kind], stem)]
    elif not (matching := _with_stem(files, given.name)) and given.is_file() and len(named) == 2:
        return named | {"stoch": given}
    if not matching:
        raise FileError(
            f'There are no SMPS files at "{path}". Give a .cor, .tim, .sto or .smps file, '
            "their common stem, or their folder."
        )
    lists = _of_kind("list", matching)
    if len(lists) == 1 and (lists[0] == given or not _is_whole(matching)):
        return _read_list(lists[0]) | named
    return _completed(matching, files, named, path)


def _completed(
    matching: list[Path], files: list[Path], named: dict[str, Path], path: PathLike
) -> dict[str, Path]:
    """The problem's `matching` files, and for any that it lacks the only candidate among
    `files`."""

    def only(kind: str, *choices: Iterable[Path]) -> Path:
        if kind in named:
            return named[kind]
        candidates = next(filter(None, (_of_kind(kind, choice) for choice in choices)), [])
        if len(candidates) == 1:
            return candidates[0]
        option = f"name it with the option {kind}"
        if not candidates:
            raise FileError(
                f'The {kind} file of "{path}" is missing. Put "{_split(matching[0])[0]}.'
                f'{_ENDINGS[kind][0]}" beside "{matching[0].name}"'
                + ("." if kind == "stoch" else f", or {option}.")
            )
        names = ", ".join(f'"{file.name}"' for file in candidates[:5])
        remedy = "Give the one to read" if kind == "stoch" else f"Choose one, and {option}"
        raise FileError(f'"{path}" has several {kind} files: {names}. {remedy}.')

    # A file with the stem of another core file belongs to that problem.
    stems = {_split(file)[0].casefold() for file in files if _is_plain_core(file)}
    unclaimed = [file for file in files if _split(file)[0].casefold() not in stems]
    stoch = only("stoch", matching, unclaimed)
    # Where the time file is shared, an .mps file with the stoch file's stem is its extensive form.
    shared = (
        stems and not _of_kind("time", matching) and as_path(path) not in _of_kind("core", matching)
    )
    core = only("core", filter(_is_plain_core, matching) if shared else matching, files)
    partners = _with_stem(_listed(core.parent), _split(core)[0])
    time = only("time", matching, partners, unclaimed)
    if "core" not in named and core not in matching:
        _warn_of_foreign_core(core, stoch, matching, partners)
    return {"core": core, "time": time, "stoch": stoch}


def _warn_of_foreign_core(
    core: Path, stoch: Path, matching: list[Path], partners: list[Path]
) -> None:
    """Warn if a stoch file with `matching` files borrows a core with an unrelated name."""
    # The files of one family, such as lands.cor and lands_3.sto, begin alike.
    stems = [_split(file)[0].casefold()[:3] for file in (core, stoch)]
    related = stems[0].startswith(stems[1]) or stems[1].startswith(stems[0])
    separate = _of_kind("core", matching) or (
        _of_kind("time", matching) and _of_kind("time", partners)
    )
    if separate and not related:
        warn(
            f'"{stoch}" is read with the core file "{core.name}", which may belong to another '
            "problem. Name the right one with the option core."
        )


def _read_list(file: Path) -> dict[str, Path]:
    """The files that a .smps file names, one a line. Unknown endings count by their order."""
    inputs.note(file)
    lines = [line.strip() for line in read_text(file, comment="*").content.split("\n")]
    names = [line for line in lines if line and not line.startswith(("*", "#"))]
    names = names[0].split() if len(names) == 1 else names
    if len(names) != 3:
        raise FileError(
            f'"{file}" has {len(names)} entries. A .smps file lists three file names, one a line: '
            "the core, the time and the stoch file."
        )
    members = [_member(file, name) for name in names]
    kinds = [_split(member)[1] or kind for member, kind in zip(members, _ENDINGS, strict=True)]
    if set(kinds) != set(_ENDINGS):
        raise FileError(f'"{file}" must list one core, one time and one stoch file. Correct it.')
    return dict(zip(kinds, members, strict=True))


def _member(file: Path, name: str) -> Path:
    """A listed file, which may since have been zipped or copied from a system that ignores case."""
    member = file.parent / name.strip("\"'").replace("\\", "/")
    if member.exists():
        return member
    spellings = member.name.casefold(), f"{member.name.casefold()}.gz"
    alike = [other for other in _listed(member.parent) if other.name.casefold() in spellings]
    if not alike:
        raise FileError(f'"{file}" lists "{name[:100]}", which is missing. Put it beside the list.')
    return alike[0]


def _split(file: Path) -> tuple[str, str | None]:
    """A file's stem, and its kind by its ending."""
    name = file.name[:-3] if file.name.lower().endswith(".gz") else file.name
    stem, dot, ending = name.rpartition(".")
    return stem, _KINDS.get(ending.lower()) if dot else None


def _listed(folder: Path) -> list[Path]:
    files = sorted(folder.iterdir()) if folder.is_dir() else []
    return [f for f in files if _split(f)[1] and not f.name.startswith("._") and not f.is_dir()]


def _with_stem(files: list[Path], stem: str) -> list[Path]:
    """Of each kind, the files with this stem, in another case only if none has it exactly."""
    chosen: list[Path] = []
    for kind in (*_ENDINGS, "list"):
        stems = {file: _split(file)[0] for file in files if _split(file)[1] == kind}
        alike = [file for file in stems if stems[file].casefold() == stem.casefold()]
        chosen += [file for file in alike if stems[file] == stem] or alike
    return chosen


def _is_whole(files: list[Path]) -> bool:
    return all(_of_kind(kind, files) for kind in _ENDINGS)


def _is_plain_core(file: Path) -> bool:
    return _split(file)[1] == "core" and not file.name.lower().endswith((".mps", ".mps.gz"))


def _of_kind(kind: str, among: Iterable[Path]) -> list[Path]:
    """The files of one kind, less zipped copies and less .mps files beside a .cor file."""
    files = [file for file in among if _split(file)[1] == kind]
    # An .mps file beside a .cor file is usually the extensive form.
    files = list(filter(_is_plain_core, files)) or files
    return [file for file in files if file.with_suffix("") not in files]
