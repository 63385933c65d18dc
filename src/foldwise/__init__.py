"""Decisions under uncertainty: a feasible policy and two guaranteed bounds on the optimum."""

from foldwise._version import __version__
from foldwise.batch import solve_each, solve_many
from foldwise.display import plot
from foldwise.errors import FoldwiseError, FoldwiseWarning
from foldwise.files.smps import read_smps
from foldwise.laws import Discrete, Truncated, Uniform, UniformPolytope
from foldwise.lifting.public import Lifting
from foldwise.modelling import (
    Constraint,
    Expression,
    Fold,
    Model,
    concatenate,
    cvar,
    expectation,
    stack,
    sum_squares,
    worst_case,
)
from foldwise.policy import Policy, load_policy
from foldwise.results.result import Result
from foldwise.simulation import Simulation
from foldwise.sizes import limits

__all__ = [
    "Constraint",
    "Discrete",
    "Expression",
    "Fold",
    "FoldwiseError",
    "FoldwiseWarning",
    "Lifting",
    "Model",
    "Policy",
    "Result",
    "Simulation",
    "Truncated",
    "Uniform",
    "UniformPolytope",
    "__version__",
    "concatenate",
    "cvar",
    "expectation",
    "limits",
    "load_policy",
    "plot",
    "read_smps",
    "solve_each",
    "solve_many",
    "stack",
    "sum_squares",
    "worst_case",
]
