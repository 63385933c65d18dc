"""An autoregression over a given number of steps, written out as sums over its shocks."""

from dataclasses import dataclass

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.distributions.parts import Part
from foldwise.errors import ModelError

_UNDERFLOW, _FADED = 1e-250, 1e-100
"""A weight that is close to losing its digits, and one that no sum of doubles could ever feel."""


@dataclass(frozen=True, eq=False)
class Course:
    """`mean[t] + e[t]`, where `e[t] = persistence[t] @ e[t - 1] + shock[t]`, from `e = start`."""

    name: str
    shape: tuple[int, ...]
    mean: Floats
    persistence: Floats
    """A matrix for each step, or just its diagonal."""
    start: Floats
    parts: list[tuple[Ints, Part]]
    """The distribution of the flat shocks."""

    @property
    def terms(self) -> int:
        """At most how many weights there are."""
        return self.persistence.size * (len(self.mean) + 1) // 2

    def undisturbed(self) -> Floats:
        """The values if every shock is 0, one step a row."""
        excess = [self.start[:, None]]
        for step in range(len(self.mean)):
            excess.append(self._carried(step, excess[-1]))
        return self.mean + np.hstack(excess[1:]).T

    def weights(self) -> tuple[Ints, Ints, Floats]:
        """The nonzeros of the matrix that takes the flat shocks to the flat values."""
        found = self._weights(0.0)
        return found if np.abs(found[2]).min(initial=1.0) > _UNDERFLOW else self._weights(_FADED)

    def _weights(self, faded: float) -> tuple[Ints, Ints, Floats]:
        """The weights, less those that are below `faded`.

        These go a whole run of shocks at a time, which adds one value to the state of each series.
        Dropping them one by one would add a value for every lag.
        """
        size, apart = len(self.start), self.persistence.ndim == 2
        # Where the series do not mix, a row needs just one column for each step.
        block, newest = np.zeros((size, 0)), np.ones((size, 1)) if apart else np.eye(size)
        found, run = [], np.zeros((size, 1), dtype=np.int64)
        for step in range(len(self.mean)):
            block = np.hstack([self._carried(step, block), newest])
            if faded:
                older = np.arange(block.shape[1]) < run
                gone = (
                    np.abs(block).max(
                        axis=1 if apart else None, where=older, initial=0, keepdims=True
                    )
                    < faded
                )
                block[(older & gone) | (np.abs(block) < _UNDERFLOW)] = 0.0
                run = np.where(gone, block.shape[1], run)
            row, column = block.nonzero()
            shock = column * size + row if apart else column
            found.append((step * size + row, shock, block[row, column]))
        rows, shocks, values = map(np.concatenate, zip(*found, strict=True))
        return rows, shocks, values

    def _carried(self, step: int, columns: Floats) -> Floats:
        own = self.persistence[step]
        with np.errstate(over="ignore", invalid="ignore"):
            carried = own[:, None] * columns if own.ndim == 1 else own @ columns
        if not np.isfinite(carried).all():
            raise ModelError(
                f'The autoregression "{self.name}" overflows in step {step}. Give a persistence '
                "that does not make it explode."
            )
        return carried
