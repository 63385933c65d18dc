"""Finished solves on disk, one file each.

A file's name holds a digest of all that its numbers depend on: the instance's data, the code that
makes a model of it, the rules and the version of foldwise. So work from other settings is never
found, while series and runs that need the same solve share it.
"""

import hashlib
import inspect
import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import foldwise as fw
from examples import capacity
from study.generator import generate
from study.series import Solve
from study.writing import write

HULL = "outer"


class Outcome(NamedTuple):
    """What a solve gave. One that failed has an `error`."""

    lower: float = math.nan
    upper: float = math.nan
    gap: float = 1.0
    """Costs are positive, so no bounds at all make a gap of 100%."""
    seconds: float = math.nan
    error: str = ""
    machine: str = ""


class Store:
    """The solves of one seed in an output folder."""

    def __init__(self, folder: Path, seed: int) -> None:
        self.folder, self.seed = folder, seed
        self._code = inspect.getsource(capacity.build) + inspect.getsource(capacity.price_fold)
        self._digest = cache(self._digest_of)

    def data(self, solve: Solve) -> dict[str, list]:
        return generate(solve.regions, self.seed, solve.instance, solve.support)

    def load(self, solve: Solve) -> Outcome | None:
        """The saved outcome, or None if it is missing or damaged."""
        try:
            saved = json.loads(self._path(solve).read_text())
            return Outcome(*(saved[field] for field in Outcome._fields))
        except (FileNotFoundError, ValueError, KeyError, TypeError):
            return None

    def save(self, solve: Solve, outcome: Outcome) -> None:
        record = {"seed": self.seed, **solve._asdict(), **outcome._asdict()}
        write(self._path(solve), json.dumps(record))

    def _path(self, solve: Solve) -> Path:
        digest = self._digest(solve._replace(rules="affine", breakpoints=0))
        return self.folder / "solves" / f"{digest}-{solve.rules}-{solve.breakpoints}.json"

    def _digest_of(self, solve: Solve) -> str:
        settings = json.dumps([self.data(solve), self._code, HULL, fw.__version__])
        return hashlib.sha256(settings.encode()).hexdigest()[:20]
