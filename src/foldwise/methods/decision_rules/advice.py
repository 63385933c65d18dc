"""What decision rules have to say in `result.notes` and `result.explain()`."""

import math
from collections.abc import Iterator

from foldwise.canonical.paths import unlisted
from foldwise.methods.decision_rules.refinement.shares import GapShares
from foldwise.policies.observations.faults import listing
from foldwise.rule_programs.cells.rules import Rules
from foldwise.rule_programs.rounds.problem import Problem
from foldwise.session.records import Advice, Passage


def advice(shares: GapShares | None, gap: float, finished: bool) -> Advice:
    """Where the gap of the rules sits, if that is known, and how to close it.

    Only a solve that has `finished` all that was asked of it gains from a smaller gap.
    """
    target = 10.0 ** math.floor(math.log10(gap / 2)) if 0 < gap < 0.2 else 0.01
    search = (
        f"Let the search choose breakpoints, folds and cells: gap={target:g}, with a time_limit.",
    ) * finished
    if shares is None:
        text = "The two sides cannot be compared term by term, so the gap is not split up."
        return Advice((Passage(text),), search)
    passages = tuple(
        Passage(
            f"Where the gap of the rules sits, by {lead}:",
            tuple(f"{name}: {100 * round(share, 3):g}%" for name, share in parts.items()),
        )
        for lead, parts in (
            ("constraint", shares.by_constraint),
            ("random value", shares.by_random),
        )
        if parts
    )
    return Advice(passages, (*_aimed(shares), *search))


def advice_on_sets(problem: Problem, finished: bool) -> Advice:
    """Why a model with sets may keep a gap, and what can narrow it."""
    names = listing(list(dict.fromkeys(f'"{part.name}"' for part in problem.space.sets.values())))
    text = (
        f"The policy holds on the whole of {names}, with rules that add up a function of each "
        "entry. The other bound holds for a few chosen points. The gap may lie on either side."
    )
    return Advice((Passage(text),), ("Search for longer: gap=0, with a time_limit.",) * finished)


def _aimed(shares: GapShares) -> Iterator[str]:
    """The remedies that the split of the gap points to."""
    bending = min(max(shares.bending, 0.0), 1.0)
    if bending >= 0.2 and shares.by_random:
        names = listing([f'"{name}"' for name in list(shares.by_random)[:3]])
        yield f"Add breakpoints, first along {names}. They close up to {bending:.0%} of the gap."
    if shares.fold is not None:
        yield f"Add a fold: folds=[{shares.fold}]."
    elif bending < 0.8:
        yield (
            f"About {1 - bending:.0%} of the gap needs folds or cells, because decisions depend on "
            "several random values together."
        )


def blind_to_chain(problem: Problem) -> str:
    """Why rules can do no more for a model with a long Markov chain."""
    source, chain = next(iter(unlisted(problem.space).items()))
    return (
        f'The Markov chain "{problem.source_name(source)}" has {chain.count:.3g} paths, so '
        "decision rules do not see it. They can with fewer stages or states."
    )


def caveats(problem: Problem, rules: Rules) -> list[str]:
    """Notes on why the dual side's bound is missing or weak for these rules."""
    side = "lower" if problem.form.sign > 0 else "upper"
    notes = []
    # Neither has a dual program. In lean rules, each decision depends on only a few random values.
    if problem.space.sets or rules.is_lean:
        return []
    if not problem.independent(rules):
        name = problem.source_name(min(set(problem.dependent) - set(rules.enumerated)))
        notes.append(
            f'The joint distribution of "{name}" is spread over several stages, so rules give no '
            f"{side} bound. Build it from independent shocks, or use a tree small enough to solve "
            "whole."
        )
    elif any(rules.spanning.values()):
        notes.append(f"History folds improve the policy only; the {side} bound leaves them out.")
    return notes
