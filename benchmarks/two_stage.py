"""A two-stage program as plain arrays, which a peer can read without foldwise.

minimise    first.cost @ x + E second.cost @ y + offset
subject to  first.matrix @ x >= first.needed
            link @ x + second.matrix @ y >= second.needed + shift @ xi

with equality in the rows marked so, and bounds on x and y. The entries of xi are independent.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

# The public wrapper class prints a banner when it is made. The class beneath it does not.
from highspy._core import HighsStatus, _Highs
from scipy import sparse


class Block(NamedTuple):
    """A linear program: that of one stage, or of the whole."""

    cost: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    matrix: sparse.csr_array
    needed: np.ndarray
    equal: np.ndarray

    def in_highs(self, **options: Any) -> _Highs:
        """A solver that holds the program and has not run yet."""
        highs, matrix = _Highs(), self.matrix
        for name, value in {"output_flag": False, **options}.items():
            if highs.setOptionValue(name, value) != HighsStatus.kOk:
                raise RuntimeError(f"This HiGHS does not take {name}={value}")
        none, most = np.zeros(0), np.where(self.equal, self.needed, np.inf)
        highs.addCols(len(self.cost), self.cost, self.lower, self.upper, 0, none, none, none)
        entries = matrix.nnz, matrix.indptr, matrix.indices, matrix.data
        highs.addRows(len(most), self.needed, most, *entries)
        return highs


@dataclass(frozen=True)
class TwoStage:
    first: Block
    second: Block
    link: sparse.csr_array
    shift: sparse.csr_array
    offset: float
    laws: list[tuple[np.ndarray, np.ndarray]]
    """The sorted values of each entry of xi, and their probabilities."""

    def sample(self, size: int, seed: int | list[int]) -> np.ndarray:
        """The second stage's right-hand sides on a Latin hypercube sample, one outcome a row."""
        rng, xi = np.random.default_rng(seed), []
        for values, probabilities in self.laws:
            shares = (rng.permutation(size) + rng.random(size)) / size
            xi.append(values[np.searchsorted(probabilities.cumsum()[:-1], shares)])
        return self.second.needed + (self.shift @ np.array(xi)).T

    def extensive(self, sample: np.ndarray) -> Block:
        """The first stage, and then a copy of the second for each outcome."""
        first, second, size = self.first, self.second, len(sample)
        copies = sparse.kron(sparse.eye_array(size), second.matrix, format="csr")
        links = sparse.vstack([self.link] * size)
        return Block(
            np.append(first.cost, np.tile(second.cost / size, size)),
            np.append(first.lower, np.tile(second.lower, size)),
            np.append(first.upper, np.tile(second.upper, size)),
            sparse.block_array([[first.matrix, None], [links, copies]], format="csr"),
            np.append(first.needed, sample),
            np.append(first.equal, np.tile(second.equal, size)),
        )

    def save(self, path: Path) -> None:
        """In a form that other versions of NumPy and SciPy can read."""
        arrays = {"link": self.link, "shift": self.shift, "offset": self.offset}
        for name, block in (("first", self.first), ("second", self.second)):
            arrays |= {f"{name}.{key}": value for key, value in block._asdict().items()}
        arrays |= {f"law.{k}": np.array(law) for k, law in enumerate(self.laws)}
        np.savez(path, **{k: v.toarray() if sparse.issparse(v) else v for k, v in arrays.items()})

    @staticmethod
    def load(path: str | Path) -> "TwoStage":
        with np.load(path) as saved:
            first, second = (
                Block(*(saved[f"{name}.{key}"] for key in Block._fields))
                for name in ("first", "second")
            )
            shift = sparse.csr_array(saved["shift"])
            return TwoStage(
                first._replace(matrix=sparse.csr_array(first.matrix)),
                second._replace(matrix=sparse.csr_array(second.matrix)),
                sparse.csr_array(saved["link"]),
                shift,
                float(saved["offset"]),
                [tuple(saved[f"law.{k}"]) for k in range(shift.shape[1])],
            )
