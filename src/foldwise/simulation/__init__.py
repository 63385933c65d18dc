"""Running a policy through sampled or recorded outcomes of a model."""

from foldwise.simulation.running import simulate
from foldwise.simulation.summary import Simulation

__all__ = ["Simulation", "simulate"]
