"""SMPS files: core, time and stoch file in, an ordinary model out."""

from foldwise.errors import FileError
from foldwise.fileio.text import PathLike
from foldwise.formats.smps.build import build_model
from foldwise.formats.smps.core import read_core
from foldwise.formats.smps.distributions import settle
from foldwise.formats.smps.entries import Entries
from foldwise.formats.smps.locate import locate
from foldwise.formats.smps.periods import read_periods
from foldwise.formats.smps.stoch import read_stoch
from foldwise.model import Model

__all__ = ["read_smps"]


def read_smps(path: PathLike, maximize: bool = False) -> Model:
    """A model from SMPS files: give their common stem, any one of them, or their folder.

    Columns and rows keep their names. `maximize` is for a core file with no OBJSENSE section.

    >>> import pathlib, tempfile
    >>> files = {
    ...     "cor": "ROWS; N COST; G NEED;COLUMNS; BUY COST 1 NEED 1; RUSH COST 3 NEED 1;ENDATA",
    ...     "tim": "PERIODS; BUY COST NOW; RUSH NEED LATER;ENDATA",
    ...     "sto": "INDEP DISCRETE; RHS NEED 4 LATER 0.5; RHS NEED 6 LATER 0.5;ENDATA",
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for ending, text in files.items():
    ...         _ = pathlib.Path(folder, f"shop.{ending}").write_text(text.replace(";", "\\n"))
    ...     list(read_smps(folder))
    ['BUY', 'RUSH', 'RHS:NEED']
    """
    if maximize not in (True, False):
        raise FileError(f"maximize={maximize!r} is not a truth value. Give True or False.")
    core_file, time_file, stoch_file = locate(path)
    core = read_core(core_file)
    if maximize and core.maximize is False:
        raise FileError(
            f'"{core_file}" states OBJSENSE MIN, but it was asked to be maximised. '
            "Leave out the option maximize, or change the file."
        )
    periods, entries = read_periods(time_file, core), Entries(core)
    distributions, constants = settle(read_stoch(stoch_file, entries, periods), entries, periods)
    return build_model(core, periods, distributions, constants, bool(maximize or core.maximize))
