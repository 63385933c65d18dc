"""One HTML page that holds a whole result. It has no script, and loads nothing."""

import base64
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from html import escape
from importlib import resources
from itertools import islice

from foldwise._version import __version__
from foldwise.errors import LimitError, UnsupportedError
from foldwise.fileio import endings
from foldwise.fileio.atomic import replacing
from foldwise.fileio.text import as_path
from foldwise.policies.observations.faults import listing
from foldwise.reporting import gallery, overview, printing
from foldwise.reporting.explaining import passages
from foldwise.reporting.findings import Findings
from foldwise.reporting.numbers import figure, noise_level
from foldwise.simulation import Simulation

_PLAN_ENTRIES, _PRICE_ENTRIES = 600, 60
"""About as many decisions as fit in a few screens, and as many marginal values as fit in one."""
_FEW_ENTRIES = 24
"""More first decisions than this are summed up by name, and their list is folded away."""
_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{name}: foldwise report</title>
<style>
{style}</style>
</head>
<body>
<main>
<h1>{name}</h1>
{body}
<footer>Made by foldwise {version}</footer>
</main>
</body>
</html>
"""


def write_report(
    findings: Findings, path: str | os.PathLike[str], worded: Callable[[str], str] = str
) -> None:
    """`worded` puts advice into the syntax that the user called with."""
    target = as_path(path)
    endings.check_ending(target, endings.REPORT)
    page = _PAGE.format(
        name=escape(findings.form.name),
        style=resources.files(__package__).joinpath("report.css").read_text("utf-8"),
        body="\n".join(part for part in _sections(findings, worded) if part),
        version=__version__,
    )
    with replacing(target) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))


def _sections(findings: Findings, worded: Callable[[str], str]) -> Iterator[str]:
    advice = "".join(
        _paragraph(worded(text)) + _list(map(worded, items)) for text, items in passages(findings)
    )
    if findings.policy is None:
        yield _status(findings)
        yield _section("Why there is no policy", advice + _list(map(worded, findings.notes)))
        return
    trouble = ""
    try:
        simulation = gallery.simulated(findings)
    except (LimitError, UnsupportedError) as error:
        simulation, trouble = None, f"The policy was not simulated. {error}"
    yield _headline(findings)
    yield _section("What to do now", _now(findings, simulation))
    left_out: list[str] = []
    if simulation is not None:
        yield _section("Where the money goes", _money(findings, simulation))
        panels = gallery.panels(findings, simulation, left_out)
        yield _section("What is carried from stage to stage", _panels(panels))
        fans = gallery.fans(findings, simulation, left_out)
        yield _section("Decisions over time", _figures(fans))
    pictures, single = gallery.prices(findings, simulation, left_out)
    if len(single) > _PRICE_ENTRIES:
        left_out.append(f"The {len(single) - _PRICE_ENTRIES:,} smallest single marginal values.")
    largest = sorted(single, key=lambda label: -abs(single[label]))[:_PRICE_ENTRIES]
    shown = {label: figure(value, 5) for label, value in single.items() if label in largest}
    meaning = "What one more unit on a constraint's right side adds to the objective, on average."
    caveat = printing.price_caveat(findings.gap) if pictures or shown else ""
    yield _section(
        "Marginal values",
        _paragraph(caveat)
        + _figures(pictures)
        + (_paragraph(meaning) + _table(shown, "plan")) * bool(shown),
    )
    if simulation is not None:
        yield _section("Decision rules", _figures(gallery.rules(findings, simulation)))
        randomness = gallery.randomness(findings, simulation, left_out)
        yield _section("What is uncertain", _figures(randomness))
        yield _section(
            "How it may turn out", _figures(gallery.costs(simulation)) + _table(_spread(simulation))
        )
    yield _section("What is left out", _left_out(map(worded, left_out), simulation))
    yield _section("Simulation", _paragraph(worded(trouble)))
    yield _section(printing.ESTIMATED, _table(printing.estimated_facts(findings)))
    about = _status(findings) + _list(map(worded, findings.notes)) + advice
    yield _section("About the solve", about + _figures(gallery.progress(findings)))


def _status(findings: Findings) -> str:
    facts = printing.facts(findings)
    tone = "bad" if findings.policy is None else "good" if findings.status == "solved" else "fair"
    summary = f"{facts['sense']} · {facts['route']} · {facts['seconds']} seconds"
    return f'<p><span class="status {tone}">{escape(facts["status"])}</span> {escape(summary)}</p>'


def _headline(findings: Findings) -> str:
    """The plan's own figure, the best that any plan could have, and the gap between them."""
    form, policy_side = findings.form, findings.policy_side
    other, least = ("lower", True) if policy_side == "upper" else ("upper", False)
    has_risk = form.risks or form.nested
    what = f"{'risk-adjusted' if has_risk else 'expected'} {'cost' if least else 'value'}"
    if not len(form.cost.value) and {risk.level for risk in form.risks} == {1}:
        what = what.replace("risk-adjusted", "worst-case")
    limit = (
        ""
        if findings.attained and not findings.is_sampled(policy_side)
        else ("at least", "at most")[least]
    )
    kinds = {
        side: f"{side} bound, {printing.kind_of(findings, side)}" for side in (policy_side, other)
    }
    cards = [
        (
            f"The plan's {what} is {limit}",
            figure(getattr(findings, policy_side)),
            kinds[policy_side],
        ),
        (
            f"No plan can {'cost less' if least else 'be worth more'} than",
            figure(getattr(findings, other)),
            kinds[other],
        ),
        (
            "The most left to gain",
            printing.percent(findings.gap),
            "the gap, as a share of the larger bound",
        ),
    ]
    if not math.isfinite(findings.gap):
        cards[1:] = [("How much better a plan could be", "unknown", f"there is no {other} bound")]
    boxes = (f"<div>{escape(name)}<b>{value}</b>{remark}</div>" for name, value, remark in cards)
    text = "The plan meets every constraint in every outcome of the model."
    if findings.confidence < 1:
        lower, upper = map(figure, findings.guaranteed)
        text += f" With no sampling, the guaranteed bounds are: lower {lower}, upper {upper}."
    return f'<div class="cards">{"".join(boxes)}</div>{_paragraph(text)}'


def _now(findings: Findings, simulation: Simulation | None) -> str:
    """The here-and-now decisions, or where there are none, the range of the very first ones."""
    decisions, noise = findings.form.decisions, gallery.noise_in(findings, simulation)
    first = list(overview.first_decisions(findings, simulation, noise))
    count = sum(len(decision.places) for decision in first)
    shown, remark = printing.plan(findings, _PLAN_ENTRIES, figure, noise)
    opening, every_entry = "", _table(shown, "plan") + _paragraph(remark)
    if first and not every_entry:
        ranges = (
            (decisions.names.label(array.start + place), overview.usual_range(column))
            for array, places, values in first
            for place, column in zip(places.tolist(), values.T, strict=True)
        )
        every_entry = _table(dict(islice(ranges, _PLAN_ENTRIES)), "plan wide")
        if count > _PLAN_ENTRIES:
            every_entry += _paragraph(f"... and {count - _PLAN_ENTRIES:,} more.")
        stage = decisions.stage[first[0].array.start + first[0].places[0]]
        opening = _paragraph(
            f"The first decisions wait for what is seen in stage {stage}, and the policy gives "
            "them from that. In nine outcomes out of ten, each lies in this range."
        )
    if count <= _FEW_ENTRIES:
        return opening + every_entry
    rows = [overview.in_brief(each, decisions.names) for each in first if each.values.any()]
    unused = listing([each.array.name for each in first if not each.values.any()])
    return (
        opening
        + _grid([["decision", "total", "not 0", "largest entries"], *rows], "brief")
        + _paragraph(unused and f"All 0: {unused}.")
        + f"<details><summary>The {count:,} entries one by one</summary>{every_entry}</details>"
    )


def _money(findings: Findings, simulation: Simulation) -> str:
    """The objective by decision. A risk term does not split that way."""
    parts = {} if findings.form.risks else overview.objective_by_decision(findings, simulation)
    if len(parts) < 2:
        return ""
    what, total = "cost" if findings.form.sign > 0 else "payoff", sum(parts.values())
    table = [["decision", f"mean {what}", "share"]]
    table += [
        [name, figure(value, 5), f"{value / (total or 1):.1%}"] for name, value in parts.items()
    ]
    table.append(["in all", figure(total, 5), ""])
    if min(parts.values()) < 0 < max(parts.values()):  # Shares of a net sum would mislead.
        table = [row[:2] for row in table]
    low, high = (figure(end, 5) for end in simulation.interval)
    text = (
        f"These are estimates from {simulation.samples:,} sampled outcomes. The 95% interval of "
        f"their total is {low} to {high}."
    )
    return _grid(table, "narrow") + _paragraph(text)


def _panels(panels: Iterable[gallery.Panel]) -> str:
    """Stores with values stand one below the other, and those with one picture side by side."""
    valued, plain = [], []
    for name, pictures, table in panels:
        if table:
            meaning = (
                f"What one more unit of {name} is worth at the end of a stage, by its level. "
                "Values with a * lie beyond the levels that the solve visited, and are rough."
            )
            valued.append(
                f"<h3>{escape(name)}</h3>{_figures(pictures)}{_paragraph(meaning)}{_grid(table)}"
            )
        else:
            plain += pictures
    return "".join(valued) + _figures(plain)


def _left_out(items: Iterable[str], simulation: Simulation | None) -> str:
    always = (
        "Charts of decisions that are 0 in every sampled outcome, and the single entries of those "
        "that are drawn as a total. model.simulate gives every path."
    )
    return _list([*items, *[always] * (simulation is not None)])


def _spread(simulation: Simulation) -> dict[str, str]:
    low, high = (figure(end, 6) for end in simulation.interval)
    noise = noise_level(simulation.quantiles.values())
    quantiles = (
        f"{share:.0%}: {figure(value * (abs(value) > noise), 6)}"
        for share, value in simulation.quantiles.items()
    )
    return {
        "outcomes": f"{simulation.samples:,}, sampled",
        "mean": f"{figure(simulation.mean, 6)} (95% interval {low} to {high})",
        "quantiles": "; ".join(quantiles),
    }


def _section(title: str, body: str) -> str:
    return body and f"<section><h2>{escape(title)}</h2>\n{body}</section>"


def _paragraph(text: str) -> str:
    return text and f"<p>{escape(text)}</p>"


def _list(items: Iterable[str]) -> str:
    body = "".join(f"<li>{escape(item)}</li>" for item in items)
    return body and f"<ul>{body}</ul>"


def _table(facts: Mapping[str, str], kind: str = "facts") -> str:
    body = "".join(
        f"<div><dt>{escape(key)}</dt><dd>{escape(value)}</dd></div>" for key, value in facts.items()
    )
    return body and f'<dl class="{kind}">{body}</dl>'


def _grid(rows: Sequence[Sequence[str]], kind: str = "") -> str:
    """A table whose first row is its header, or nothing if that is all."""
    if len(rows) < 2:
        return ""
    lines = (
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for row, tag in zip(rows, ["th"] + ["td"] * (len(rows) - 1), strict=True)
    )
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="grid {kind}"><table>{body}</table></div>'


def _figures(pictures: Iterable[gallery.Picture]) -> str:
    body = "\n".join(
        f'<figure><img alt="{escape(caption)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for svg, caption in pictures
    )
    return body and f'<div class="figures">{body}</div>'
