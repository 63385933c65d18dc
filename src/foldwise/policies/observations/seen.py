"""Reading what a user has seen, by name, into flat arrays."""

import difflib
import numbers
import re
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from foldwise.arrays import Floats
from foldwise.canonical.names import Named, Names
from foldwise.errors import FoldwiseError, OutcomeError
from foldwise.policies.observations.faults import listing

_ENTRY = re.compile(r"(.*?)\s*\[\s*(\d{1,18}(?:\s*,\s*\d{1,18})*)\s*\]", re.DOTALL)


def locate(
    key: object, arrays: Mapping[str, Named], kind: str, error: type[FoldwiseError]
) -> Named:
    """The array called `key`, or the single entry that a key such as `make[3, 1]` picks."""
    if isinstance(key, str) and key in arrays:
        return arrays[key]
    match = _ENTRY.fullmatch(key.strip()) if isinstance(key, str) else None
    if match is None or match[1] not in arrays:
        close = difflib.get_close_matches(str(key), arrays, n=1)
        quoted = [f'"{name}"' for name in arrays]
        hint = f'Did you mean "{close[0]}"?' if close else f"It has {listing(quoted) or 'none'}."
        shown = f'"{key}"' if isinstance(key, str) else f"{key!r:.60} (names are strings)"
        raise error(f"The policy has no {kind} called {shown}. {hint}")
    array, place = arrays[match[1]], [int(axis) for axis in match[2].split(",")]
    if len(place) != len(array.shape) or any(np.greater_equal(place, array.shape)):
        raise error(
            f'There is no entry {key}: "{array.name}" has shape {array.shape}. '
            "Give one index for each axis, counting from 0."
        )
    return Named(str(key), (), array.start + int(np.ravel_multi_index(place, array.shape)))


@dataclass(frozen=True, eq=False)
class Seen:
    """Checked values. Flat indices count the random entries and then the observables."""

    rows: int
    single: bool
    """No value has a leading axis."""
    pieces: tuple[tuple[slice, Floats], ...]
    """Flat indices, and their values in every row."""

    @staticmethod
    def read(seen: Any, random: Names, observables: Names) -> "Seen":
        if not callable(getattr(seen, "items", None)):
            raise OutcomeError(
                f"Observed values must come by name, not as a {type(seen).__name__}. "
                'Pass a dict such as {"demand": 95.0}, or a pandas table.'
            )
        arrays = random.visible | {
            name: Named(name, array.shape, random.size + array.start)
            for name, array in observables.visible.items()
        }
        given = np.zeros(random.size + observables.size, dtype=bool)
        counts = {len(seen): "the table"} if hasattr(seen, "columns") else {}
        pieces = []
        for key, value in seen.items():
            array = locate(key, arrays, "random value or observable", OutcomeError)
            if given[array.span].any():
                raise OutcomeError(f'"{key}" is given twice. Give each entry once.')
            given[array.span] = True
            values = _shaped(array, _numbers(array.name, value))
            leading = values.ndim > len(array.shape)
            if leading:
                counts.setdefault(len(values), f'"{key}"')
            pieces.append((array.span, values.reshape(len(values) if leading else 1, array.size)))
        if len(counts) > 1:
            found = " and ".join(f"{name} has {count}" for count, name in counts.items())
            raise OutcomeError(f"The numbers of outcomes differ: {found}. Give each as many rows.")
        rows = next(iter(counts), 1)
        spread = ((span, np.broadcast_to(part, (rows, part.shape[1]))) for span, part in pieces)
        return Seen(rows, not counts, tuple(spread))

    def holds(self, start: int) -> bool:
        """Whether any flat index from `start` on is given."""
        return any(span.stop > start for span, _ in self.pieces)

    def fill(self, target: Floats, start: int) -> None:
        """Write the flat indices from `start` on into the columns of `target`; NaN if not given."""
        missing = np.ones(target.shape[1], dtype=bool)
        for span, values in self.pieces:
            if start <= span.start < start + target.shape[1]:
                columns = slice(span.start - start, span.stop - start)
                missing[columns] = False
                for row in range(0, self.rows, 1024):  # A transposing copy is quick in cache.
                    target[row : row + 1024, columns] = values[row : row + 1024]
        target[:, missing] = np.nan


def _numbers(name: str, value: Any) -> Floats:
    remedy = "Give numbers, with NaN for a value that is not seen yet."
    if hasattr(value, "isna") and hasattr(value, "to_numpy"):
        missing = np.asarray(value.isna())
        value = np.ma.masked_array(value.to_numpy(), missing) if missing.any() else value
    try:
        array = np.asarray(value)
        if np.ma.is_masked(value):
            array = np.where(
                value.mask, np.nan, array if array.dtype.kind in "biuf" else array.astype(object)
            )
        if array.dtype.kind not in "biuf":
            for item in array.flat:
                if not (item is None or isinstance(item, numbers.Real | Decimal | np.bool_)):
                    raise OutcomeError(f'"{name}" holds {item!s:.40} ({_kind(item)}). {remedy}')
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise OutcomeError(f'"{name}" is not a regular array of numbers. {remedy}') from None


def _kind(item: object) -> str:
    return "text" if isinstance(item, str | bytes) else type(item).__name__


def _shaped(array: Named, values: Floats) -> Floats:
    if array.shape not in (values.shape, values.shape[1:]):
        many = "(" + ", ".join(["n", *map(str, array.shape)]) + (")" if array.shape else ",)")
        raise OutcomeError(
            f'"{array.name}" has shape {array.shape}, but its value has shape {values.shape}. '
            f"Give shape {array.shape}, or {many} for n outcomes, with NaN for what is not seen."
        )
    if (infinite := np.isinf(values)).any():
        row, entry = divmod(int(infinite.argmax()), array.size)
        label = Names((Named(array.name, array.shape, 0),)).label(entry)
        where = f" in row {row}" if values.ndim > len(array.shape) else ""
        raise OutcomeError(
            f"{label} is {values.flat[infinite.argmax()]}{where}. "
            "Give a finite number, or NaN for a value that is not seen yet."
        )
    return values
