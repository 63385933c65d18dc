"""MSPFormat: a problem file and a lattice file in, an ordinary model out."""

from foldwise.fileio.text import PathLike
from foldwise.formats.msp.build import build_model
from foldwise.formats.msp.lattice import read_lattice
from foldwise.formats.msp.locate import locate
from foldwise.formats.msp.pairing import check_pair
from foldwise.formats.msp.problem import read_problem
from foldwise.model import Model

__all__ = ["read_msp"]


def read_msp(path: PathLike) -> Model:
    """Read a model from an MSPFormat pair, `NAME.problem.json` and `NAME.lattice.json`.

    Args:
        path: The files' common stem, either file, or a folder with one pair. They may be gzipped.

    Returns:
        A model whose stage 1 is the files' stage 0. Variables and random values keep their names,
        and a name that occurs at several stages is a vector over those stages.

    Raises:
        FileError: A file is missing or malformed, or several files could be meant.
        LimitError: A file or the lattice is larger than `fw.limits` allows.

    >>> import json, pathlib, tempfile
    >>> buy = dict(name="buy", stage=0, obj=[2], lb=["need"], ub=["inf"], type="CONTINUOUS")
    >>> files = {
    ...     "problem": {"maximize": False, "variables": [buy], "constraints": []},
    ...     "lattice": {"only": {"stage": 0, "state": {"need": 4}, "successors": {}}},
    ... }
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for kind, content in files.items():
    ...         _ = pathlib.Path(folder, f"shop.{kind}.json").write_text(json.dumps(content))
    ...     read_msp(f"{folder}/shop")
    <Model "shop": minimize, 1 stage, 1 decision, 0 random values, 0 constraints>
    """
    stem, problem_file, lattice_file = locate(path)
    problem, lattice = read_problem(problem_file), read_lattice(lattice_file)
    check_pair(problem, lattice)
    return build_model(stem.strip() or "model", problem, lattice)
