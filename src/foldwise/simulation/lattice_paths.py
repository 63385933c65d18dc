"""Paths through a Markov lattice, drawn plainly or so that they make a given rare transition.

A transition is rare if few paths make it. That may be because it is unlikely in itself, or because
it leaves a node that only a long run of ordinary transitions leads to.
"""

from collections.abc import Sequence

import numpy as np

from foldwise.arrays import Floats, Ints, totals
from foldwise.distributions.markov import next_states
from foldwise.simulation.rare_events import RARE
from foldwise.stages.lattice import Layer

_MOST_TRANSITIONS = 128
"""In a stage with more rare transitions, all those into one state make one event together."""


class LatticePaths:
    """The lattice's rare events, numbered stage by stage. A path holds a state for each stage."""

    def __init__(self, layers: Sequence[Layer]) -> None:
        self._layers = layers
        self._joint = [layer.arriving[:, None] * layer.transition for layer in layers]
        """For each stage, the probability that a path goes from each node to each state."""
        self._event_of: list[Ints] = []
        """In the same shape, the event that each transition belongs to, or -1."""
        stages: list[int] = []
        states: list[Ints] = [np.zeros(0, dtype=np.int64)]
        probabilities: list[Floats] = [np.zeros(0)]
        for stage, joint in enumerate(self._joint):
            node, state = np.nonzero((joint > 0) & (joint < RARE))
            key = state if len(state) > _MOST_TRANSITIONS else np.arange(len(state))
            _, first, event = np.unique(key, return_index=True, return_inverse=True)
            self._event_of.append(np.full(joint.shape, -1))
            self._event_of[-1][node, state] = len(stages) + event
            stages += [stage] * len(first)
            states.append(state[first])
            probabilities.append(totals(event, joint[node, state], len(first)))
        self.stage = np.array(stages, dtype=np.int64)
        self.probability: Floats = np.concatenate(probabilities)
        self._state = np.concatenate(states)

    def nodes_before(self, paths: Ints, stage: int) -> Ints:
        """The node from which each path enters a stage."""
        if stage == 0:
            return np.zeros(len(paths), dtype=np.int64)
        return self._layers[stage - 1].target[paths[:, stage - 1]]

    def events_on(self, paths: Ints) -> Ints:
        """The event that each path meets in each stage, or -1."""
        met = np.empty_like(paths)
        for stage, event_of in enumerate(self._event_of):
            met[:, stage] = event_of[self.nodes_before(paths, stage), paths[:, stage]]
        return met

    def can_meet(self, paths: Ints, event: int) -> Ints:
        """Those of the paths that pass a node from which this event can happen."""
        stage = int(self.stage[event])
        nodes = self.nodes_before(paths, stage)
        return np.flatnonzero(self._event_of[stage][nodes, self._state[event]] == event)

    def draw(self, events: Ints, rng: np.random.Generator, like: Ints | None = None) -> Ints:
        """A path for each event, from the law given that event. An event of -1 asks for nothing.

        Where its row of `like` can meet the event, a path follows that row until then.
        """
        paths = np.zeros((len(events), len(self._layers)), dtype=np.int64)
        event_stage = np.append(self.stage, -1)[events]
        self._draw_backward(paths, events, event_stage, rng)
        for stage, layer in enumerate(self._layers):
            if like is not None:
                rows = np.flatnonzero(event_stage == stage)
                nodes = self.nodes_before(like[rows], stage)
                rows = rows[self._event_of[stage][nodes, paths[rows, stage]] == events[rows]]
                paths[rows, :stage] = like[rows, :stage]
            if len(layer.target) > 1:
                rows = np.flatnonzero(event_stage < stage)
                nodes = self.nodes_before(paths, stage)[rows]
                paths[rows, stage] = next_states(layer.transition, nodes, rng.random(len(rows)))
        return paths

    def _draw_backward(
        self, paths: Ints, events: Ints, event_stage: Ints, rng: np.random.Generator
    ) -> None:
        """Fill in each path from its event back to the first stage, by Bayes' rule."""
        nodes = np.zeros(len(paths), dtype=np.int64)
        for stage in range(event_stage.max(initial=-1), -1, -1):
            layer, joint = self._layers[stage], self._joint[stage]
            passing, meeting = event_stage > stage, event_stage == stage
            in_node = layer.target == nodes[passing, None]
            paths[passing, stage] = _chosen(in_node * layer.probability, rng)
            nodes[passing] = _chosen(joint.T[paths[passing, stage]], rng)

            states = paths[meeting, stage] = self._state[events[meeting]]
            in_event = self._event_of[stage].T[states] == events[meeting, None]
            nodes[meeting] = _chosen(in_event * joint.T[states], rng)


def _chosen(weights: Floats, rng: np.random.Generator) -> Ints:
    """A column for each row, drawn in proportion to the row's weights."""
    running = weights.cumsum(axis=1)
    levels = (1 - rng.random((len(weights), 1))) * running[:, -1:]
    return np.argmax((running >= levels) & (weights > 0), axis=1)
