"""What users write: models, array expressions, constraints and objectives."""

from foldwise.modelling.constraint import Constraint
from foldwise.modelling.expression import Expression
from foldwise.modelling.folds import Fold
from foldwise.modelling.functions import (
    concatenate,
    cvar,
    expectation,
    stack,
    sum_squares,
    worst_case,
)
from foldwise.modelling.model import Model

__all__ = [
    "Constraint",
    "Expression",
    "Fold",
    "Model",
    "concatenate",
    "cvar",
    "expectation",
    "stack",
    "sum_squares",
    "worst_case",
]
