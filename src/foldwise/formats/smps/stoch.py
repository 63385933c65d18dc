"""The stoch file, as lists of outcomes: one list for each independent distribution."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from foldwise.errors import FileError
from foldwise.fileio.warning import warn
from foldwise.formats.smps.core import Slot
from foldwise.formats.smps.entries import Entries
from foldwise.formats.smps.lines import Line, Section, Sections, Source, read_sections
from foldwise.formats.smps.periods import Periods

_SECTIONS = ("INDEP", "BLOCKS", "SCENARIOS")
_REFUSED = {
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    "SIMPLE": "simple recourse penalties",
    **dict.fromkeys(("ROBUST", "PLINQUAD"), "quadratic penalties"),
    "NODES": "a tree given node by node",
    "DISTRIB": "separately declared distributions",
}
_UNBOUNDED = {"NORMAL", "MVNORMAL", "LOGNORM", "LOGNORMAL", "GAMMA", "EXPONENTIAL", "POISSON"}
_MODIFIERS = ("REPLACE", "ADD", "MULTIPLY")
ROOT = -1


@dataclass
class Outcome:
    line: Line
    probability: float
    stage: int | None
    """The period on its line: when it is drawn or, for a scenario, when it branches."""
    parent: int = ROOT
    """The earlier outcome that supplies what this one leaves out. The root is the core."""
    values: dict[Slot, float] = field(default_factory=dict)


@dataclass
class Listing:
    """The outcomes of one distribution. Those of a uniform distribution are its two ends."""

    kind: Literal["entry", "uniform", "block", "scenarios"]
    name: str
    outcomes: list[Outcome] = field(default_factory=list)

    @property
    def line(self) -> Line:
        return self.outcomes[0].line


def read_stoch(source: Source, entries: Entries, periods: Periods) -> list[Listing]:
    """The outcomes of each distribution in a stoch file."""
    core = entries.core
    names = {*core.rows, *core.columns, *core.sets.values(), *periods.stages}
    sections = read_sections(source, _SECTIONS, _REFUSED, declared=names, needs_end=False)
    reader = _Reader(entries, periods)
    for section in sections.parts:
        reader.read(section)
    listings = list(reader.listings.values())
    if not sections.ended:
        _check_whole(source.file, sections, listings)
    return listings


@dataclass
class _Reader:
    entries: Entries
    periods: Periods
    listings: dict[object, Listing] = field(default_factory=dict)
    scenarios: dict[str, int] = field(default_factory=dict)

    def read(self, section: Section) -> None:
        distribution, modifier = _options(section.header)
        if section.header.key == "INDEP":
            for line in section.lines:
                self._independent(line, distribution, modifier)
            return
        opener = "BL" if section.header.key == "BLOCKS" else "SC"
        outcome = None
        for line in section.lines:
            if line.key == opener and not self.entries.is_matrix_entry(line):
                outcome = self._block(line) if opener == "BL" else self._scenario(line)
                continue
            if outcome is None:
                raise line.error(f"this line belongs to no outcome. Put a {opener} line before it.")
            for slot, value in self.entries.assignments(line, modifier):
                if outcome.values.setdefault(slot, value) != value:
                    raise line.error(
                        f'"{self.entries.label(slot)}" has two values in one outcome. '
                        f"Remove one, or add the {opener} line that is missing."
                    )

    def _independent(self, line: Line, distribution: str, modifier: str) -> None:
        slots, rest = self.entries.head(line, modifier)
        if len(rest) not in (2, 3):
            numbers = "a value, a period and a probability"
            numbers = (
                numbers if distribution == "DISCRETE" else "one end, a period and the other end"
            )
            raise line.malformed(f"a column or RHS, a row, {numbers}")
        stage = self.periods.stage(line, rest[1]) if len(rest) == 3 else None

        def outcome(word: str, probability: float) -> Outcome:
            values = {slot: self.entries.value(line, slot, word, modifier) for slot in slots}
            return Outcome(line, probability, stage, ROOT, values)

        name = self.entries.label(slots[0])
        name = name if len(slots) == 1 else "FX" + name.removeprefix("LO")
        if distribution == "DISCRETE":
            listing = self.listings.setdefault(slots, Listing("entry", name))
            listing.outcomes.append(outcome(rest[0], _probability(line, rest[-1])))
            return
        if line.number(rest[0]) > line.number(rest[-1]):
            raise line.error(
                "the ends of this uniform distribution are reversed. Give the low one first."
            )
        ends = [outcome(rest[0], 0.5), outcome(rest[-1], 0.5)]
        self.listings[line.place] = Listing("uniform", name, ends)

    def _block(self, line: Line) -> Outcome:
        words = line.words
        if len(words) not in (3, 4):
            raise line.malformed("BL, the block's name, a period and a probability")
        stage = self.periods.stage(line, words[2]) if len(words) == 4 else None
        outcomes = self.listings.setdefault((words[1], stage), Listing("block", words[1])).outcomes
        outcomes.append(
            Outcome(line, _probability(line, words[-1]), stage, 0 if outcomes else ROOT)
        )
        return outcomes[-1]

    def _scenario(self, line: Line) -> Outcome:
        words = line.words
        if len(words) != 5 and not (len(words) == 4 and len(self.periods.stages) == 2):
            raise line.malformed("SC, the scenario's name, its parent, a probability and a period")
        name, parent_name = words[1].strip("'\""), words[2].strip("'\"")
        if name in self.scenarios:
            raise line.error(f'the scenario "{name}" is listed twice. Rename one.')
        if parent_name.upper() == "ROOT" and words[2] not in self.scenarios:
            parent = ROOT
        else:
            parent = line.find(parent_name, self.scenarios, "scenario", "the lines above")
        stage = self.periods.stage(line, words[4]) if len(words) == 5 else 2
        outcomes = self.listings.setdefault("SC", Listing("scenarios", "SCENARIOS")).outcomes
        self.scenarios[name] = len(outcomes)
        outcomes.append(Outcome(line, _probability(line, words[3]), stage, parent))
        return outcomes[-1]


def _options(header: Line) -> tuple[str, str]:
    """The distribution and the modifier that a header names."""
    words = [word.upper() for word in header.words[1:]]
    modifier = words.pop() if words and words[-1] in _MODIFIERS else "REPLACE"
    distribution = words[0] if words else "DISCRETE"
    if distribution in _UNBOUNDED:
        raise header.refusal(
            f"a {distribution} distribution is unbounded, and the bounds need a bounded support. "
            "Use DISCRETE or UNIFORM, or build the model in Python with fw.Truncated."
        )
    if len(words) > 1:
        raise header.malformed(
            f"{header.key}, a distribution, and perhaps REPLACE, ADD or MULTIPLY"
        )
    if distribution != "DISCRETE" and (header.key, distribution) != ("INDEP", "UNIFORM"):
        raise header.refusal(
            f"foldwise cannot read {header.key} {distribution}. "
            "Use DISCRETE or INDEP UNIFORM, or build the model in Python."
        )
    return distribution, modifier


def _probability(line: Line, word: str) -> float:
    probability = line.number(word)
    if probability < 0:
        raise line.error(f"the probability {word} is negative. Give one between 0 and 1.")
    return probability


def _check_whole(file: Path, sections: Sections, listings: list[Listing]) -> None:
    """With no ENDATA, refuse a file that shows signs of truncation, and warn about any other."""
    if sign := _sign_of_truncation(sections, listings):
        raise FileError(
            f'"{file}" has no ENDATA and {sign}, so it seems to be truncated. '
            "Get a whole copy, or add ENDATA if nothing is missing."
        )
    warn(
        f'"{file}" has no ENDATA. If it was cut off between two lists, the later ones are lost. '
        "Check its end, and add ENDATA."
    )


def _sign_of_truncation(sections: Sections, listings: list[Listing]) -> str | None:
    if not sections.parts or not sections.parts[-1].lines:
        return "ends with a header"
    listing = max(listings, key=lambda listing: listing.outcomes[-1].line.place)
    *others, last = listing.outcomes
    place = sections.parts[-1].lines[-1].place
    # A line of a discrete entry ends in a probability, and their sum shows if it is cut short.
    if not sections.last_line_whole and listing.kind != "entry":
        return f"stops within line {place}"
    probabilities = [outcome.probability for outcome in listing.outcomes]
    least = min((probability for probability in probabilities if probability > 0), default=0.0)
    if 1 - sum(probabilities) > min(least / 2, 1e-3):
        return f'the probabilities of "{listing.name}" sum to {sum(probabilities):.6g}'
    peers = [outcome for outcome in others if outcome.stage == last.stage] or others
    if len(last.values) < min((len(outcome.values) for outcome in peers), default=1):
        return f"its last outcome, up to line {place}, is shorter than the others"
    return None
