"""Probability distributions, and the independent parts that they split into."""

from foldwise.distributions.declared import Discrete, Truncated, Uniform, UniformPolytope
from foldwise.distributions.splitting import Distribution, independent_parts

__all__ = [
    "Discrete",
    "Distribution",
    "Truncated",
    "Uniform",
    "UniformPolytope",
    "independent_parts",
]
