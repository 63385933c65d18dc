"""Named values that follow from the random values, and that users may report in their place."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foldwise.arrays import Bools, Floats, Ints, Sparse, highest
from foldwise.canonical.names import Names


@dataclass(frozen=True, eq=False)
class Forecasts:
    """What multiplies each observable: `intercept + lagged @ y`, over earlier observables y.

    It is just 1 for any that is not a multiplicative process.
    """

    intercept: Floats
    lagged: Sparse

    @property
    def applies(self) -> Bools:
        """Which observables have a forecast other than 1."""
        return (self.intercept != 1) | (np.diff(self.lagged.indptr) > 0)

    @cached_property
    def _rounds(self) -> list[tuple[Ints, Sparse]]:
        """Groups of observables with their rows of `lagged`. Each needs only those before it."""
        terms, depth = self.lagged.tocoo(), np.zeros(len(self.intercept), dtype=np.int64)
        while ((deeper := highest(terms.row, depth[terms.col] + 1, len(depth))) != depth).any():
            depth = deeper
        groups = (np.flatnonzero(depth == each) for each in np.unique(depth))
        return [(group, self.lagged[group]) for group in groups]

    def along(self, linear: Floats, given: Floats | None = None) -> Floats:
        """The forecasts on some paths, one a row. They are NaN after a value that is not known.

        An observable is its forecast times its `linear` part, unless it is `given`.
        """
        forecasts, y = np.zeros((2, linear.shape[1], len(linear)))
        for group, lagged in self._rounds:
            forecasts[group] = self.intercept[group, None] + lagged @ y
            y[group] = forecasts[group] * linear.T[group]
            if given is not None:
                y[group] = np.where(np.isnan(given.T[group]), y[group], given.T[group])
        return forecasts.T


@dataclass(frozen=True, eq=False)
class Observables:
    """Named values `matrix @ xi + offset`, each times its forecast if there are `forecasts`."""

    names: Names
    matrix: Sparse
    offset: Floats
    forecasts: Forecasts | None = None

    def linear(self, xi: Floats) -> Floats:
        """`matrix @ xi + offset`, with one outcome a row."""
        return (self.matrix @ xi.T).T + self.offset

    def values(self, xi: Floats) -> Floats:
        """The observables, with one outcome a row."""
        linear = self.linear(xi)
        return linear if self.forecasts is None else linear * self.forecasts.along(linear)

    def fill(self, x: Floats, decisions: Names, xi: Floats) -> None:
        """Write each multiplicative process's true values into `x`.

        The programs hold them as hidden decisions of the same name. Those are not the true ones if
        they were decided for another outcome, or by a repair that could not meet every row.
        """
        if self.forecasts is None:
            return
        values = self.values(xi)
        for array in decisions.arrays:
            if array.hidden and array.name in self.names.visible:
                x[:, array.span] = values[:, self.names.visible[array.name].span]
