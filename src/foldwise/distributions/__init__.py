"""Probability laws, and the independent parts that they split into."""

from foldwise.distributions.declared import Discrete, Truncated, Uniform, UniformPolytope
from foldwise.distributions.splitting import split_law

__all__ = ["Discrete", "Truncated", "Uniform", "UniformPolytope", "split_law"]
