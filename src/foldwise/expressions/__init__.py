"""What users write: array expressions, constraints, objectives and folds."""

from foldwise.expressions.constraint import Constraint
from foldwise.expressions.expression import Expression
from foldwise.expressions.folds import Fold
from foldwise.expressions.functions import (
    concatenate,
    cvar,
    expectation,
    maximum,
    minimum,
    nested_cvar,
    stack,
    sum_squares,
    worst_case,
)

__all__ = [
    "Constraint",
    "Expression",
    "Fold",
    "concatenate",
    "cvar",
    "expectation",
    "maximum",
    "minimum",
    "nested_cvar",
    "stack",
    "sum_squares",
    "worst_case",
]
