"""The first hulls, which span the states that have a way on in every outcome.

Last stage first: prove the rays along the axes, and take the vertices of the box that they leave.
A vertex that fails in some outcome is cut off, until all pass. By convexity every state between
them passes too, in every outcome between the corners of the support.
"""

from collections.abc import Iterator

import numpy as np

from foldwise.arrays import Floats, distinct
from foldwise.methods.sddp.chain import Chain
from foldwise.methods.sddp.failures import Failures
from foldwise.methods.sddp.valuing import Valuing, by_node
from foldwise.methods.sddp.vertices import Polyhedron

_MOST_VERTICES, _MOST_SOLVES = 1_024, 100_000
"""Past these, for one stage, the hull is left to grow from the states that passes visit."""
_MOST_AT_FIRST = 64
"""Only one state ever enters the first random stage, so its corners are seldom worth much."""
_MOST_ROUNDS = 25
_NUDGES = (1e-10, 1e-8, 1e-6)
"""Shares of the way into the region."""
_MOST_AXES = 500
"""Rays take memory in the square of the state's length, so a longer state gets none."""


def span(chain: Chain, level: int) -> Iterator[float]:
    """Give one stage its rays and corners. Yields the work of each round before doing it."""
    to_go, stage = chain.to_go[level], chain.stages[level]
    size, outcomes = stage.incoming, len(chain.outcomes[level].upper.xi)
    to_go.spanned = False
    if size > _MOST_AXES:
        return
    axes = np.vstack([-np.eye(size), np.eye(size)])
    rays = Valuing(chain, level, axes, ray=True, corner=True)
    yield sum(call.work for call in rays.calls)
    open_ = rays.run().proven.reshape(to_go.hull.nodes, 2, size)
    most = min(_MOST_AT_FIRST if level == 1 else _MOST_VERTICES, _MOST_SOLVES // outcomes)
    if any(Polyhedron.closed(to_go.box, own).sum() > np.log2(most) for own in open_):
        return
    regions, failures = [Polyhedron(to_go.box, own) for own in open_], Failures(chain, level)
    for region, cuts in zip(regions, to_go.feasibility_cuts, strict=True):
        for cut in cuts:
            if len(region.vertices) <= most:
                region.cut(cut.plane)
    tried: set[tuple[int, bytes]] = set()
    for _ in range(_MOST_ROUNDS):
        every = ((node, vertex) for node, own in enumerate(regions) for vertex in own.vertices)
        new = [(node, vertex) for node, vertex in every if (node, vertex.tobytes()) not in tried]
        if not new or any(len(region.vertices) > most for region in regions):
            to_go.spanned = not new and bool(to_go.hull.has_points.all())
            return
        tried.update((node, vertex.tobytes()) for node, vertex in new)
        valuing = Valuing(chain, level, *by_node(new, len(regions)), corner=True)
        yield sum(call.work for call in valuing.calls)
        valuing.run()
        doubtful: list[tuple[int, Floats]] = []
        for node, region in enumerate(regions):
            planes: list[Floats] = []
            for row in np.flatnonzero(valuing.wanted[node] & ~valuing.proven[node]).tolist():
                state, failed = valuing.states[row], valuing.failed(node, row)
                if any(plane @ np.append(state, 1.0) > 0 for plane in planes):
                    continue
                plane = failures.cut_off(node, state, failed)
                plane = failures.outside_hull(state, failed) if plane is None else plane
                if plane is None:
                    doubtful.append((node, state))
                elif len(region.vertices) <= most:
                    planes.append(plane)
                    region.cut(plane)
        _nudge(chain, level, regions, doubtful)


def _nudge(
    chain: Chain, level: int, regions: list[Polyhedron], vertices: list[tuple[int, Floats]]
) -> None:
    """Vertices that fail only by rounding are tried a little further inside their regions."""
    for share in _NUDGES:
        if not vertices:
            return
        moved = [(node, s + share * regions[node].inward(s)) for node, s in vertices]
        states, wanted = by_node(moved, len(regions))
        proven = Valuing(chain, level, states, wanted, corner=True).run().proven
        rows = distinct(np.array([state for _, state in moved]))[1]
        vertices = [
            pair for pair, row in zip(vertices, rows, strict=True) if not proven[pair[0], row]
        ]
