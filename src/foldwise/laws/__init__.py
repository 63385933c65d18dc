"""Probability laws, and the independent parts that they split into."""

from foldwise.laws.declared import Discrete, Truncated, Uniform, UniformPolytope
from foldwise.laws.splitting import split_law

__all__ = ["Discrete", "Truncated", "Uniform", "UniformPolytope", "split_law"]
