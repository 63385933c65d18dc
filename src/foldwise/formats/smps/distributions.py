"""From listed outcomes to independent distributions, each a table of values with its stages."""

from dataclasses import dataclass, replace

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.fileio.warning import warn
from foldwise.formats.smps import tree
from foldwise.formats.smps.core import Slot
from foldwise.formats.smps.entries import Entries
from foldwise.formats.smps.periods import Periods
from foldwise.formats.smps.stoch import ROOT, Listing
from foldwise.size_limits import limits

_QUIET = 5e-4
"""Probabilities that sum this close to 1 were only rounded, and need no warning."""
_ROUNDED = 2.5e-3
"""Coarse rounding explains a sum this far from 1. A larger error suggests a lost outcome."""
_WITH_ZERO = 1.0001e-2
"""The shortfall allowed when a probability is 0, which may be 0.01 that was rounded down."""


@dataclass(frozen=True, eq=False)
class Distribution:
    """Random entries, one a column of `values`, that are independent of all others."""

    name: str
    slots: list[tuple[Slot, ...]]
    """What each entry sets: one number, both bounds of a column, or for a node number nothing."""
    stage: Ints
    values: Floats
    probabilities: Floats
    kind: str


def settle(
    listings: list[Listing], entries: Entries, periods: Periods
) -> tuple[list[Distribution], dict[Slot, float]]:
    """The distributions, and the listed numbers that are the same in every outcome."""
    distributions: list[Distribution] = []
    constants: dict[Slot, float] = {}
    owners: dict[Slot, Listing] = {}
    doubts: list[str] = []
    for listing in listings:
        slots = list(dict.fromkeys(slot for each in listing.outcomes for slot in each.values))
        for slot in slots:
            if (owner := owners.setdefault(slot, listing)) is not listing:
                raise listing.line.error(
                    f'"{entries.label(slot)}" already has a distribution, on line '
                    f"{owner.line.place}. Give each entry only one."
                )
        # Further rows of type N constrain nothing.
        core = entries.core
        slots = [s for s in slots if s.row in (-1, core.objective) or core.row_types[s.row] != "N"]
        probabilities, values = _probabilities(listing), _table(listing, slots, entries, periods)
        possible = probabilities > 0
        values, probabilities = values[possible], probabilities[possible]
        varies = (values != values[0]).any(axis=0)
        constants.update((slots[i], float(values[0, i])) for i in np.flatnonzero(~varies))
        if not varies.any():
            continue
        slots, values = [slots[i] for i in np.flatnonzero(varies)], values[:, varies]
        _check_varying(listing, slots, values, entries)
        groups, values = _merge_fixed(slots, values)
        # The objective's constant changes no decision, so it may as well be learnt last.
        last = len(periods.stages)
        constant = Slot("RHS", core.objective, -1)
        stage = np.array([last if g[0] == constant else periods.of(g[0]) for g in groups])
        distribution = Distribution(
            listing.name, groups, stage, values, probabilities, listing.kind
        )
        if listing.kind == "scenarios":
            distributions += _tree_distributions(
                distribution, listing, tree.nodes(listing, last)[possible], entries, periods
            )
        else:
            distributions.append(_timed(distribution, listing, entries, periods, doubts))
    if doubts:
        more = f" The same holds for {len(doubts) - 1} more." if len(doubts) > 1 else ""
        warn(doubts[0] + more)
    return distributions, constants


def _probabilities(listing: Listing) -> Floats:
    probabilities = np.array([outcome.probability for outcome in listing.outcomes])
    total = probabilities.sum()
    allowed = _WITH_ZERO if total < 1 and probabilities.min() == 0 else _ROUNDED
    said = f'the probabilities of "{listing.name}" sum to {total:.6g}, not 1.'
    if abs(total - 1) > allowed:
        raise listing.line.error(f"{said} Correct them, or look for a lost or repeated outcome.")
    if abs(total - 1) > _QUIET:
        message = listing.line.says(f"{said} They are rescaled. Check that no outcome is lost.")
        warn(message)
    return probabilities / total


def _table(listing: Listing, slots: list[Slot], entries: Entries, periods: Periods) -> Floats:
    """Every outcome's value for every slot, with what it leaves out taken from its parent."""
    count, culprit = len(listing.outcomes), listing.line.says(f'the distribution "{listing.name}"')
    limits.check("scenarios", count, culprit)
    limits.check("entries", count * len(slots), culprit)
    place = {slot: index for index, slot in enumerate(slots)}
    values = np.empty((count + 1, len(slots)))
    values[ROOT] = [entries.core.value(slot) for slot in slots]
    if listing.kind == "scenarios":
        # There is one first-stage node, so what any scenario says of it holds for all.
        first = {slot for slot in slots if periods.of(slot) == 1}
        first.discard(Slot("RHS", entries.core.objective, -1))
        for outcome in reversed(listing.outcomes):
            for slot in first.intersection(outcome.values):
                values[ROOT, place[slot]] = outcome.values[slot]
    for row, outcome in enumerate(listing.outcomes):
        values[row] = values[outcome.parent]
        listed_slots = [slot for slot in outcome.values if slot in place]
        values[row, [place[slot] for slot in listed_slots]] = [
            outcome.values[slot] for slot in listed_slots
        ]
    return values[:count]


def _check_varying(listing: Listing, slots: list[Slot], values: Floats, entries: Entries) -> None:
    for slot, column in zip(slots, values.T, strict=True):
        if slot.kind == "RANGE":
            raise listing.line.refusal(
                f'foldwise cannot read the random range "{entries.label(slot)}". '
                "Write the row twice, each with a random right-hand side."
            )
        if not np.isfinite(column).all():
            raise listing.line.refusal(
                f'"{entries.label(slot)}" is infinite in some outcomes and finite in others. '
                "Give it a finite value in each, or in the core."
            )


def _merge_fixed(slots: list[Slot], values: Floats) -> tuple[list[tuple[Slot, ...]], Floats]:
    """Make one entry of a column's two bounds if they are equal in every outcome."""
    groups: dict[int, tuple[Slot, ...]] = {index: (slot,) for index, slot in enumerate(slots)}
    uppers = {slot.column: index for index, slot in enumerate(slots) if slot.kind == "UP"}
    for index, slot in enumerate(slots):
        twin = uppers.get(slot.column) if slot.kind == "LO" else None
        if twin is not None and np.array_equal(values[:, index], values[:, twin]):
            groups[index] += groups.pop(twin)
    return list(groups.values()), values[:, list(groups)]


def _timed(
    distribution: Distribution,
    listing: Listing,
    entries: Entries,
    periods: Periods,
    doubts: list[str],
) -> Distribution:
    """An entry or a block with its final stages. A period label that differs joins `doubts`."""
    labels = {outcome.stage for outcome in listing.outcomes if outcome.stage is not None}
    stage = distribution.stage
    if (stage == 1).any():
        if len(labels) != 1 or labels == {1}:
            raise listing.line.refusal(
                f'"{entries.label(distribution.slots[int(stage.argmin())][0])}" is random but '
                "belongs to the first period, which has a single outcome. Name the later period in "
                "which it becomes known, or add a period before it."
            )
        # The first stage is decided before anything is seen, so only the label can be right.
        stage = np.where(stage == 1, min(labels), stage)
    early = stage == stage.min()
    if not early.all() and tree.distinct(distribution.values[:, early]) == tree.distinct(
        distribution.values
    ):
        # The earliest values give the others away, so nothing is left to learn later.
        stage = np.full_like(stage, stage.min())
    constant = Slot("RHS", entries.core.objective, -1)
    for label in sorted(labels):
        other = np.flatnonzero(stage != label)
        if len(other) and distribution.slots != [(constant,)]:
            doubts.append(
                listing.line.says(
                    f'"{entries.label(distribution.slots[other[0]][0])}" is labelled '
                    f"{periods.name(label)}, but is read as becoming known in "
                    f"{periods.name(stage[other[0]])}, the period of its row or column. "
                    "Obeying the label could give another optimum, so check the time file."
                )
            )
            break
    return replace(distribution, stage=stage)


def _tree_distributions(
    distribution: Distribution, listing: Listing, nodes: Ints, entries: Entries, periods: Periods
) -> list[Distribution]:
    """The scenarios as one joint distribution, or as one a stage if stages are independent."""
    if clash := tree.first_clash(nodes, distribution.stage, distribution.values):
        row, entry = clash
        line = [outcome for outcome in listing.outcomes if outcome.probability > 0][row].line
        raise line.error(
            f'the scenario "{line.words[1]}" has its own value of '
            f'"{entries.label(distribution.slots[entry][0])}" in '
            f"{periods.name(distribution.stage[entry])}, where "
            "it still shares a node with others. Remove the value or let it branch earlier; "
            "the first period has a single node."
        )
    stage, values = tree.with_node_numbers(nodes, distribution.stage, distribution.values)
    slots = distribution.slots + [()] * (len(stage) - len(distribution.slots))
    factors = tree.independent_stages(stage, values, distribution.probabilities)
    if len(factors) < 2:
        return [replace(distribution, slots=slots, stage=stage, values=values)]
    return [
        Distribution(
            f"{distribution.name}:{periods.name(when)}",
            [slots[entry] for entry in np.flatnonzero(stage == when)],
            stage[stage == when],
            *factor,
            distribution.kind,
        )
        for when, factor in factors.items()
    ]
