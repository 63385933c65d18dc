"""Probability distributions, and the independent parts that they split into."""

from foldwise.distributions.autoregressive import Autoregressive
from foldwise.distributions.declared import Budget, Discrete, Truncated, Uniform, UniformPolytope
from foldwise.distributions.markov_chain import MarkovChain
from foldwise.distributions.splitting import Distribution, independent_parts

__all__ = [
    "Autoregressive",
    "Budget",
    "Discrete",
    "Distribution",
    "MarkovChain",
    "Truncated",
    "Uniform",
    "UniformPolytope",
    "independent_parts",
]
