"""The problem file: variables and constraints, whose numbers may name random values."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, TypeAlias

from foldwise.formats.msp.document import Document, shown

Formula: TypeAlias = float | str | tuple[tuple[str, "Formula"], ...]
"""A number, the name of a random value, or steps of ADD and MUL that start from 0."""
_INFINITIES = {"inf": math.inf, "-inf": -math.inf}
_DEEPEST = 100


class Quantity(NamedTuple):
    """A formula, the stage whose node gives its values, and its place in the file."""

    formula: Formula
    stage: int
    key: str


@dataclass(frozen=True)
class Variable:
    name: str
    stage: int
    kind: str
    cost: Quantity
    lower: Quantity
    upper: Quantity


@dataclass(frozen=True)
class Row:
    """A constraint. Each term is a variable's place in the file, with its coefficient."""

    name: str
    kind: str
    terms: list[tuple[int, Quantity]]
    side: Quantity


@dataclass(frozen=True)
class Problem:
    document: Document
    maximize: bool
    variables: list[Variable]
    rows: list[Row]
    mentions: dict[tuple[int, str], str]
    """For each stage and name of a random value, the first key that holds it."""


def read_problem(file: Path) -> Problem:
    return _Reader(Document(file)).problem()


class _Reader:
    def __init__(self, document: Document) -> None:
        self.document = document
        self.places: dict[tuple[str, int], int] = {}
        self.mentions: dict[tuple[int, str], str] = {}

    def problem(self) -> Problem:
        document, keys = self.document, ("maximize", "variables", "constraints")
        top = document.record("", document.load(), keys, ("name", "version"))
        if not isinstance(top["maximize"], bool):
            raise document.wrong("maximize", top["maximize"], "true or false, without quotes")
        variables = [
            self.variable(f"variables[{place}]", given)
            for place, given in enumerate(document.items("variables", top["variables"]))
        ]
        if not variables:
            raise document.wrong("variables", [], "at least one variable")
        rows = [
            self.row(f"constraints[{place}]", given)
            for place, given in enumerate(document.items("constraints", top["constraints"]))
        ]
        return Problem(document, top["maximize"], variables, rows, self.mentions)

    def variable(self, key: str, given: object) -> Variable:
        fields = self.document.record(key, given, ("name", "stage", "obj", "lb", "ub", "type"))
        name = self.document.name(f"{key}.name", fields["name"])
        stage = self.document.stage(f"{key}.stage", fields["stage"])
        if (name, stage) in self.places:
            fault = f"repeats variables[{self.places[name, stage]}], {shown(name)} of stage {stage}"
            raise self.document.error(key, fault, "Remove or rename one of them")
        self.places[name, stage] = len(self.places)
        kinds = "CONTINUOUS", "INTEGER", "BINARY"
        return Variable(
            name,
            stage,
            self.document.word(f"{key}.type", fields["type"], kinds),
            *(self.quantity(f"{key}.{part}", fields[part], stage) for part in ("obj", "lb", "ub")),
        )

    def row(self, key: str, given: object) -> Row:
        document = self.document
        fields = document.record(key, given, ("type", "lhs", "rhs"), ("name",))
        name = fields.get("name")
        unnamed = name is None or (isinstance(name, str) and not name.strip())
        terms = [
            self.term(f"{key}.lhs[{place}]", term)
            for place, term in enumerate(document.items(f"{key}.lhs", fields["lhs"]))
        ]
        # A constraint belongs to the stage of its latest variable, and so do all its quantities.
        stage = max((term_stage for _, term_stage, _ in terms), default=0)
        side = self.quantity(f"{key}.rhs", fields["rhs"], stage)
        if not terms and not isinstance(side.formula, float):
            remedy = "Add a term, or remove the constraint"
            raise document.error(f"{key}.lhs", "is empty, so the constraint has no stage", remedy)
        return Row(
            "" if unnamed else document.name(f"{key}.name", name),
            document.word(f"{key}.type", fields["type"], ("EQ", "LEQ", "GEQ")),
            [
                (variable, self.quantity(f"{key}.lhs[{place}].coefficient", coefficient, stage))
                for place, (variable, _, coefficient) in enumerate(terms)
            ],
            side,
        )

    def term(self, key: str, given: object) -> tuple[int, int, object]:
        """The variable's place, its stage, and the coefficient as it is written."""
        fields = self.document.record(key, given, ("name", "stage", "coefficient"))
        name = self.document.name(f"{key}.name", fields["name"])
        stage = self.document.stage(f"{key}.stage", fields["stage"])
        if (name, stage) not in self.places:
            fault = f'holds {shown(name)} of stage {stage}, which is not among the "variables"'
            raise self.document.error(key, fault, "Declare it, or correct its name or stage")
        return self.places[name, stage], stage, fields["coefficient"]

    def quantity(self, key: str, given: object, stage: int) -> Quantity:
        return Quantity(self.formula(key, given, stage, 0), stage, key)

    def formula(self, key: str, given: object, stage: int, depth: int) -> Formula:
        if isinstance(given, list) and len(given) == 1 and isinstance(given[0], float | str):
            given = given[0]
        if isinstance(given, float) and not math.isnan(given):
            return given
        if isinstance(given, str):
            if given in _INFINITIES:
                return _INFINITIES[given]
            self.mentions.setdefault((stage, self.document.name(key, given)), key)
            return given
        if not isinstance(given, list) or not given:
            wanted = '[number], ["inf"], ["-inf"], ["name"] or a list of ADD and MUL steps'
            raise self.document.wrong(key, given, wanted)
        if depth == _DEEPEST:
            fault = f"nests more than {_DEEPEST} lists of steps"
            raise self.document.error(f"{key[:60]}...", fault, "Flatten them")
        steps = []
        for place, step in enumerate(given):
            step_key = f"{key}[{place}]"
            if not isinstance(step, dict) or list(step) not in (["ADD"], ["MUL"]):
                raise self.document.wrong(step_key, step, 'one step: {"ADD": ...} or {"MUL": ...}')
            [(operation, operand)] = step.items()
            if operation == "MUL" and not place:
                fault = "is a MUL with nothing before it, which could stand for 0 or for 1"
                raise self.document.error(step_key, fault, "Begin with an ADD")
            steps.append(
                (operation, self.formula(f"{step_key}.{operation}", operand, stage, depth + 1))
            )
        return tuple(steps)
