"""Sampling with no guaranteed bounds before it, which would close a small model by themselves."""

from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from foldwise.decomposition.evaluations import has_thin_tail, wants_sampling
from foldwise.methods.sddp import settings
from foldwise.methods.sddp.phases import Phases


@contextmanager
def sampling_first() -> Iterator[None]:
    """Within this, solves with a confidence and `route="sddp"` turn to sampling at once."""
    run = Phases.run

    def run_unless_two_stage(phases: Phases):
        training, values = phases.training, phases.training.values
        sampled = wants_sampling(training.session.request, values.graph, values.outcomes)
        sampled = sampled and not has_thin_tail(training.session.form)
        return iter(()) if sampled and values.graph.is_two_stage else run(phases)

    with (
        mock.patch.object(settings, "GUARANTEED_WORK", 0),
        mock.patch.object(Phases, "run", run_unless_two_stage),
    ):
        yield
