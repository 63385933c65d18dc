"""A program as a free-format MPS file, for any other solver."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np
from scipy import sparse

from foldwise.errors import FileError
from foldwise.fileio.atomic import replacing
from foldwise.fileio.text import PathLike
from foldwise.lp.program import Program

_UNSAFE = re.compile(r"[^A-Za-z0-9_.,:()\[\]]")
_LONGEST = 200
"""Common readers take names of up to 255 characters, and a repeat needs room for its number."""
_OBJECTIVE = "OBJECTIVE"
_RESERVED = re.compile(
    "NAME|OBJ(SENSE|NAME|ECTIVE)|(MAX|MIN)(IMI[SZ]E)?|ROWS|COLUMNS|RHS|RANGES?|BOUNDS?|ENDATA"
    "|MARKER|QUADOBJ|QC?MATRIX|[QC]SECTION|SOS|SETS|INDICATORS|GENCONS|PWL(OBJ|NAM|CON)"
    "|DELAYEDROWS|LAZYCONS|(MODEL|USER)CUTS",
    re.I,
)
"""Words that some readers take for a header or a set wherever they stand."""


def write_mps(
    path: PathLike,
    program: Program,
    *,
    name: str,
    column_names: Sequence[str],
    row_names: Sequence[str],
    maximize: bool = False,
) -> None:
    """Write `program`. With `maximize`, the file maximises the negated objective.

    Raises:
        FileError: The file cannot be written, or a row's lower limit is above its upper one.
    """
    columns, rows = _tokens(column_names), _tokens(row_names)
    sign = -1.0 if maximize else 1.0
    sides = [
        _side(row, lower, upper)
        for row, lower, upper in zip(
            rows, program.row_lower.tolist(), program.row_upper.tolist(), strict=True
        )
    ]
    named = list(zip(rows, sides, strict=True))
    lines = chain(
        [f"NAME {_tokens([name])[0]}"],
        ["OBJSENSE", "    MAX"] if maximize else [],
        ["ROWS", f" N {_OBJECTIVE}"],
        (f" {kind} {row}" for row, (kind, _, _) in named),
        ["COLUMNS"],
        _column_lines(program, columns, rows, sign),
        ["RHS"],
        # A right-hand side on the objective is minus the constant.
        [f"    RHS {_OBJECTIVE} {float(-sign * program.offset)!r}"] if program.offset else [],
        (f"    RHS {row} {value!r}" for row, (_, value, _) in named if value),
        _section("RANGES", (f"    RANGE {row} {span!r}" for row, (_, _, span) in named if span)),
        _section("BOUNDS", _bound_lines(program, columns)),
        _section("QUADOBJ", _square_lines(program, columns, sign)),
        ["ENDATA"],
    )
    with replacing(path) as stream:
        stream.writelines(f"{line}\n".encode("ascii") for line in lines)


def _tokens(names: Iterable[str]) -> list[str]:
    """Distinct ASCII words that stay as close to the names as MPS allows."""
    tokens: list[str] = []
    uses: dict[str, int] = {}
    for name in names:
        if not name.isascii():
            letters = unicodedata.normalize("NFKD", name)
            name = "".join(letter for letter in letters if not unicodedata.combining(letter))
        token = _UNSAFE.sub("_", name.replace(", ", ","))[:_LONGEST]
        if not token[:1].isalpha() or _RESERVED.fullmatch(token):
            token = "_" + token
        count = uses[token.upper()] = uses.get(token.upper(), 0) + 1
        # No name keeps a "~", so a numbered token cannot meet another.
        tokens.append(token if count == 1 else f"{token}~{count}")
    return tokens


def _side(row: str, lower: float, upper: float) -> tuple[str, float, float]:
    """A row's type, right-hand side and range."""
    if lower > upper:
        raise FileError(
            f'MPS cannot state the row "{row}", whose lower limit is above its upper one. '
            "The program is infeasible: correct that constraint."
        )
    if lower == upper:
        return "E", lower, 0.0
    if math.isinf(lower) and math.isinf(upper):
        return "N", 0.0, 0.0
    span = upper - lower if math.isfinite(upper - lower) else 0.0
    # The limit nearer to zero is written itself, since a sum with the range would round it.
    return ("G", lower, span) if abs(lower) <= abs(upper) else ("L", upper, span)


def _section(header: str, lines: Iterator[str]) -> Iterator[str]:
    if first := next(lines, None):
        yield from (header, first)
        yield from lines


def _integer(program: Program) -> list[bool]:
    return [False] * len(program.cost) if program.integer is None else program.integer.tolist()


def _column_lines(
    program: Program, columns: list[str], rows: list[str], sign: float
) -> Iterator[str]:
    matrix = sparse.csc_array(program.matrix, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    costs, marked = (sign * program.cost + 0.0).tolist(), False
    for place, (column, integer) in enumerate(zip(columns, _integer(program), strict=True)):
        if integer != marked:
            marked = integer
            yield f"    MARKER 'MARKER' '{'INTORG' if marked else 'INTEND'}'"
        start, stop = matrix.indptr[place : place + 2]
        if costs[place] or start == stop:
            yield f"    {column} {_OBJECTIVE} {costs[place]!r}"
        held = zip(
            matrix.indices[start:stop].tolist(), matrix.data[start:stop].tolist(), strict=True
        )
        yield from (f"    {column} {rows[row]} {value!r}" for row, value in held)
    if marked:
        yield "    MARKER 'MARKER' 'INTEND'"


def _bound_lines(program: Program, columns: list[str]) -> Iterator[str]:
    for column, lower, upper, integer in zip(
        columns, program.lower.tolist(), program.upper.tolist(), _integer(program), strict=True
    ):
        if lower == upper:
            yield f" FX BOUND {column} {lower!r}"
        elif math.isinf(lower) and math.isinf(upper):
            yield f" FR BOUND {column}"
        else:
            if math.isinf(lower):
                yield f" MI BOUND {column}"
            if math.isfinite(upper):
                yield f" UP BOUND {column} {upper!r}"
            elif integer:  # Many readers take an integer with no bound for a binary.
                yield f" PL BOUND {column}"
            if math.isfinite(lower) and (lower or upper < 0):  # A lone negative UP frees it below.
                yield f" LO BOUND {column} {lower!r}"


def _square_lines(program: Program, columns: list[str], sign: float) -> Iterator[str]:
    """The section holds Q for an objective term z Q z / 2."""
    if program.curvature is not None:
        for place in np.flatnonzero(program.curvature):
            value = float(2 * sign * program.curvature[place])
            yield f"    {columns[place]} {columns[place]} {value!r}"
