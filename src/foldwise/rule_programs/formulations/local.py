"""Rules in which a decision sees an entry of a set only if the constraints bring them together.

A worst-case objective joins every decision to every entry, so the program grows with the square of
the set's size. Leaving adaptation out is safe for the policy, and often costs nothing.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from foldwise.arrays import Bools, Ints, Sparse
from foldwise.canonical.form import Form
from foldwise.canonical.standard import Standard
from foldwise.canonical.terms import NONE, Terms


def seen_locally(
    form: Form, standard: Standard, groups: Sequence[tuple[int, ...]], seen_by: Sparse
) -> Sparse:
    """`seen_by`, without the pairs of a set's entry and a variable that no constraints connect.

    `form` must still have its risk terms. Rewritten as rows, they would connect everything.
    """
    size, entries, rows = standard.size, form.space.size, form.rows
    adaptive = (standard.level > 0) & (standard.bounds[0] != standard.bounds[1])
    is_decision = np.arange(size) < form.decisions.size
    # A decision sees the entries in its rows, and all that is seen by decisions with which it
    # shares an equality.
    holds = _holds(rows, rows.decision, adaptive & is_decision)
    direct = _holds(rows, rows.random, np.ones(entries, dtype=bool)).T @ holds
    near = _passed_on(direct, holds[np.flatnonzero(form.equal)])
    # The variable behind an inequality sees all that its terms do.
    terms = standard.equalities
    in_rows = _holds(terms, terms.random, np.ones(entries, dtype=bool)).T
    in_rows = in_rows + near @ _holds(terms, terms.decision, adaptive).T
    defined = _holds(terms, terms.decision, ~is_decision)
    near = near + _passed_on(in_rows @ defined, defined)

    leading = np.array([group[0] for group in groups], dtype=np.int64)
    ordinary = sparse.diags_array(1.0 * ~form.space.in_set[leading])
    kept = sparse.csr_array(seen_by.multiply(near[leading] + ordinary @ seen_by) > 0, dtype=float)
    kept.sort_indices()
    return kept


def _holds(terms: Terms, factor: Ints, wanted: Bools) -> Sparse:
    """(rows, factors) with an entry where a row holds one of the wanted factors."""
    keep = (factor != NONE) & np.append(wanted, False)[factor]
    places = terms.row[keep], factor[keep]
    return sparse.csr_array((np.ones(int(keep.sum())), places), shape=(terms.size, len(wanted)))


def _passed_on(seen: Sparse, links: Sparse) -> Sparse:
    """(entries, variables) once each variable sees what those linked to it by rows do."""
    from scipy.sparse.csgraph import connected_components

    size = links.shape[1]
    graph = sparse.block_array([[None, links.T], [links, None]])
    parts, part = connected_components(graph, directed=False)
    member = sparse.csr_array((np.ones(size), (np.arange(size), part[:size])), shape=(size, parts))
    return sparse.csr_array(seen @ member @ member.T)
