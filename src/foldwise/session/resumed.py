"""What a solve leaves in its policy so that another can go on from it, and how that is read back.

Each method leaves a few named arrays, its *training data*. A method may trust those only as far as
it has checked that the model is the same, and takes them as suggestions otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from foldwise.arrays import Ints
from foldwise.policies.contents import Contents
from foldwise.policies.storage.fields import Fields

TrainingData: TypeAlias = Mapping[str, NDArray[Any]]
"""Arrays of integers or floats. Each name begins with that of its owner and a dot."""
SOLVE = "solve"
"""The owner of what belongs to no one method."""


@dataclass(frozen=True, eq=False)
class Resumed:
    """The policy that was given as `resume=`."""

    contents: Contents
    same_model: bool
    """Whether it was found for exactly this model, so that it is feasible and its bounds hold."""

    @staticmethod
    def of(contents: Contents, model: Ints) -> "Resumed":
        """`model` is the fingerprint of the model that is to be solved."""
        saved = contents.training.get(f"{SOLVE}.model")
        return Resumed(contents, saved is not None and np.array_equal(saved, model))

    def data_of(self, owner: str) -> Fields:
        """The arrays of one owner, without its prefix."""
        return Fields({}, self.contents.training).within(owner)

    def has_data_of(self, owner: str) -> bool:
        return any(name.startswith(f"{owner}.") for name in self.contents.training)

    def keeps_sampled_bounds(self, confidence: float | None) -> bool:
        """Whether its sampled bounds count in a solve at this confidence."""
        sampled = self.contents.sampled
        return self.same_model and sampled is not None and sampled.confidence == confidence


def owned_by(owner: str, arrays: Mapping[str, Any]) -> dict[str, NDArray[Any]]:
    """Training data under the name of its owner, in the two types that a policy file holds."""
    typed = {}
    for name, values in arrays.items():
        array = np.asarray(values)
        typed[f"{owner}.{name}"] = array.astype(np.float64 if array.dtype.kind == "f" else np.int64)
    return typed
