"""The print-out of a result, as text and as HTML."""

import math
import textwrap
from collections.abc import Callable, Iterator, Mapping
from html import escape
from itertools import islice

import numpy as np

from foldwise.arrays import Floats
from foldwise.policies import display
from foldwise.reporting.findings import Findings
from foldwise.session.request import EXTENSIVE

_PLAN_ENTRIES = 12
"""With these, the whole print-out fits a small terminal."""
_PRICED_GAP = 0.01
"""Beyond this gap, marginal values come with a caveat."""
_STATUS = {
    "solved": "solved",
    "limit": "limit (the search stopped early; the bounds hold)",
    "no_policy": "no_policy (these rules hold none; the model is not proven infeasible)",
    "infeasible": "infeasible (proven)",
    "unbounded": "unbounded (proven)",
}


def amount(value: float) -> str:
    """
    >>> amount(474.166666667), amount(-0.0), amount(-math.inf)
    ('474.16667', '0', 'none')
    """
    return f"{value + 0.0:.8g}" if math.isfinite(value) else "none"


def percent(share: float) -> str:
    """
    >>> percent(0.0061511), percent(2e-7), percent(math.inf)
    ('0.615%', '0.00002%', 'infinite')
    """
    if math.isinf(share):
        return "infinite"
    return np.format_float_positional(100 * share, 3, fractional=False, trim="-") + "%"


def counted(count: float, noun: str) -> str:
    """
    >>> counted(1, "stage"), counted(1200, "cell")
    ('1 stage', '1,200 cells')
    """
    return f"{count:,.0f} {noun}{'s' * (count != 1)}"


def wrapped(text: str, first: str = "", later: str = "") -> str:
    """A paragraph that fits a terminal, with these indents."""
    return textwrap.fill(
        text,
        88,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )


def attainment(findings: Findings) -> str:
    """What the policy's bound says of the policy."""
    return "the policy attains it" if findings.attained else "the policy does no worse"


def kind_of(findings: Findings, side: str) -> str:
    """What the "lower" or the "upper" bound rests on."""
    if findings.is_sampled(side):
        return f"sampled, {100 * findings.confidence:.10g}% confidence"
    return "guaranteed"


def price_caveat(gap: float) -> str:
    """What to know about the marginal values at this gap; nothing if it is small."""
    if gap <= _PRICED_GAP:
        return ""
    return (
        f"The gap is {percent(gap)}, and these marginal values are those of a bound, not of the "
        "optimum. They may be off by far more than the gap. Narrow it before you rely on them."
    )


def facts(findings: Findings) -> dict[str, str]:
    """The headline figures."""
    found = {"status": _STATUS[findings.status], "sense": findings.form.sense}
    if findings.status not in ("infeasible", "unbounded"):
        for side in ("lower", "upper"):
            remarks = [kind_of(findings, side)] * (findings.confidence < 1)
            if side == findings.policy_side and findings.policy is not None:
                remarks.append(attainment(findings))
            found[side] = amount(getattr(findings, side)) + f" ({'; '.join(remarks)})" * bool(
                remarks
            )
        found["gap"] = percent(findings.gap)
        if findings.confidence < 1:
            found["guaranteed"] = "lower {}, upper {}".format(*map(amount, findings.guaranteed))
    # The extensive form has no setting to choose.
    shown = findings.setting and findings.route != EXTENSIVE
    route = f"{findings.route} ({findings.setting})" if shown else findings.route
    return found | {"route": route, "seconds": f"{findings.seconds:.2f}"}


def plan(
    findings: Findings,
    most: int,
    written: Callable[[float], str] = amount,
    noise: float | None = None,
) -> tuple[dict[str, str], str]:
    """The first here-and-now entries by label, and a remark on those that are left out."""
    values, names = _denoised(findings.first_stage, noise), findings.form.decisions.names
    total = sum(int(np.count_nonzero(~np.isnan(value))) for value in values.values())

    def entries(skip_zeros: bool) -> Iterator[tuple[str, str]]:
        for name, value in values.items():
            flat = np.ravel(value)
            for place in np.flatnonzero(np.abs(flat) > 0 if skip_zeros else ~np.isnan(flat)):
                yield names.label(names.visible[name].start + int(place)), written(flat[place])

    if total <= most:
        return dict(entries(False)), ""
    shown = dict(islice(entries(True), most))
    zeros = sum(int(np.count_nonzero(np.equal(value, 0))) for value in values.values())
    rest = total - len(shown)
    if not shown:
        return shown, f"All {total:,} entries are 0."
    which = "all 0" if rest == zeros else f"{zeros:,} of them 0" if zeros else "none of them 0"
    return shown, f"... and {rest:,} more, {which}."


def _denoised(values: Mapping[str, Floats | float], noise: float | None) -> dict[str, Floats]:
    """Zero for entries tiny both in themselves and beside the largest, which are solver noise."""
    largest = max((np.nanmax(np.abs(value)) for value in values.values()), default=0.0)
    noise = min(1e-7, 1e-9 * largest) if noise is None else noise
    return {name: np.where(np.abs(value) < noise, 0.0, value) for name, value in values.items()}


def estimated_facts(findings: Findings) -> dict[str, str]:
    """What sampled moments gave; nothing if they were not used."""
    if (found := findings.estimated) is None:
        return {}
    error = f"+/- {found.error:.3g} (95%)"
    sides = {"lower": found.lower, "upper": found.upper}
    return {
        side: f"about {amount(value)} {error}" if math.isfinite(value) else "none"
        for side, value in sides.items()
    }


ESTIMATED = "Estimated from sampled moments, NOT guaranteed"


def _tables(findings: Findings) -> Iterator[tuple[str, dict[str, str]]]:
    yield f'Result for "{findings.form.name}"', facts(findings)
    shown, remark = plan(findings, _PLAN_ENTRIES)
    if shown or remark:
        yield "Here and now", shown | ({"": remark} if remark else {})
    if findings.estimated is not None:
        yield ESTIMATED, estimated_facts(findings)


def as_text(findings: Findings) -> str:
    parts = [display.as_text(title, table) for title, table in _tables(findings)]
    if findings.notes:
        parts += ["Notes", *(wrapped(note, "  - ", "    ") for note in findings.notes)]
    return "\n".join(parts)


def as_html(findings: Findings) -> str:
    tables = "".join(display.as_html(title, table) for title, table in _tables(findings))
    return f"<div>{tables}{''.join(f'<p>{escape(note)}</p>' for note in findings.notes)}</div>"
