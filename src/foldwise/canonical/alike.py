"""Finding rows that are multiples of each other, or nearly extend each other."""

import numpy as np
from scipy import sparse

from foldwise import deadline
from foldwise.arrays import Floats, Ints, Sparse, highest, runs, starts
from foldwise.canonical.terms import NONE, Terms

_SHORT = 6
"""A row with no more terms than this is sparse enough as it is."""


def multiples(terms: Terms) -> tuple[Ints, Floats]:
    """For each row of sorted terms: the first row that it is a multiple of, and the factor."""
    deadline.check()
    count = np.bincount(terms.row, minlength=terms.size)
    first = starts(count)[:-1]
    lead = np.where(count > 0, np.append(terms.value, 1.0)[first], 1.0)
    with np.errstate(over="ignore"):
        value = terms.value / lead[terms.row]
    overflows = np.isinf(value)  # Such a row cannot be compared, so it stands alone.
    value[overflows] = 0.0
    # Rows are grouped by a hash, and then compared with their group's first row term by term.
    mantissa, exponent = np.frexp(value)
    digest = np.zeros(len(value), dtype=np.uint64)
    for part in (terms.decision, terms.random, exponent, np.round(mantissa * 2.0**30)):
        digest = (digest ^ part.astype(np.int64).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        digest ^= digest >> np.uint64(29)
    hashes = np.zeros(terms.size, dtype=np.uint64)
    np.add.at(hashes, terms.row, digest)
    _, leaders, group = np.unique(hashes, return_index=True, return_inverse=True)
    itself = np.arange(terms.size)
    leader = np.where(count[leaders[group]] == count, leaders[group], itself)
    twin = np.arange(len(value)) + (first[leader] - first)[terms.row]
    differs = (
        (overflows | overflows[twin])
        | (terms.decision != terms.decision[twin])
        | (terms.random != terms.random[twin])
        | (np.abs(value - value[twin]) > 1e-14 * np.abs(value))
    )
    leader[terms.row[differs]] = terms.row[differs]
    return leader, lead / lead[leader]


def differenced(equations: Terms, level: Ints) -> tuple[Terms, Sparse]:
    """Equivalent equations, in which a running total is its predecessor plus what is new.

    A cumulative sum over T periods has T^2 / 2 terms, and this leaves about 3 T. Rows that begin
    with the same decision are ordered by length, and each loses a multiple of the one before it
    if that halves it. `level` is each row's level; the terms must be sorted. Also returns the
    matrix that makes the new rows from the old.
    """
    size = equations.size
    count = np.bincount(equations.row, minlength=size)
    plain = np.flatnonzero((equations.decision != NONE) & (equations.random == NONE))
    rows, place = np.unique(equations.row[plain], return_index=True)
    head = plain[place]
    order = np.lexsort((count[rows], equations.decision[head]))
    rows, head = rows[order], head[order]
    follows = (
        (np.diff(equations.decision[head]) == 0)
        & (np.diff(level[rows]) >= 0)
        & (count[rows[1:]] > _SHORT)
    )
    if not follows.any():
        return equations, sparse.eye_array(size, format="csr")
    row, before = rows[1:][follows], rows[:-1][follows]
    factor = (equations.value[head[1:]] / equations.value[head[:-1]])[follows]
    owner, offset = runs(count[before])
    copied = equations.where(starts(count)[before][owner] + offset)
    trial = Terms.summed(
        size,
        np.concatenate([equations.row, row[owner]]),
        np.concatenate([equations.decision, copied.decision]),
        np.concatenate([equations.random, copied.random]),
        np.concatenate([equations.value, -factor[owner] * copied.value]),
    )
    shorter = np.bincount(trial.row, minlength=size) <= np.maximum(count // 2, _SHORT)
    # A factor well above 1 would carry one row's solver error, enlarged, into the next.
    better = shorter & highest(row, np.abs(factor) <= 1.1, size)
    kept, new = equations.where(~better[equations.row]), trial.where(better[trial.row])
    taken = sparse.csr_array((factor * better[row], (row, before)), shape=(size, size))
    result = Terms.summed(
        size,
        np.concatenate([kept.row, new.row]),
        np.concatenate([kept.decision, new.decision]),
        np.concatenate([kept.random, new.random]),
        np.concatenate([kept.value, new.value]),
    )
    return result, sparse.csr_array(sparse.eye_array(size) - taken)
