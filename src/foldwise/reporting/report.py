"""One HTML page that holds a whole result. It has no script, and loads nothing."""

import base64
import os
from collections.abc import Iterable, Iterator, Mapping
from html import escape
from importlib import resources

from foldwise._version import __version__
from foldwise.errors import LimitError, UnsupportedError
from foldwise.fileio import endings
from foldwise.fileio.atomic import replacing
from foldwise.fileio.text import as_path
from foldwise.reporting import gallery, printing
from foldwise.reporting.explaining import passages
from foldwise.reporting.findings import Findings

_PLAN_ENTRIES = 600
"""About as many entries as fit in a few screens."""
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


def write_report(findings: Findings, path: str | os.PathLike[str]) -> None:
    target = as_path(path)
    endings.check_ending(target, endings.REPORT)
    page = _PAGE.format(
        name=escape(findings.form.name),
        style=resources.files(__package__).joinpath("report.css").read_text("utf-8"),
        body="\n".join(part for part in _sections(findings) if part),
        version=__version__,
    )
    with replacing(target) as stream:
        stream.write(page.encode("utf-8", "backslashreplace"))


def _sections(findings: Findings) -> Iterator[str]:
    yield _headline(findings)
    yield _section("Notes", _list(findings.notes))
    yield _section(printing.ESTIMATED, _table(printing.estimated_facts(findings)))
    shown, remark = printing.plan(findings, _PLAN_ENTRIES)
    yield _section("The plan, here and now", _table(shown, "plan") + _paragraph(remark))
    explanation = "".join(_paragraph(text) + _list(items) for text, items in passages(findings))
    yield _section("Why there is no policy" if findings.policy is None else "The gap", explanation)
    try:
        simulation = gallery.simulated(findings)
    except (LimitError, UnsupportedError) as error:
        simulation = None
        yield _section("Simulation", _paragraph(f"The policy was not simulated. {error}"))
    yield _section("Bounds and outcomes", _figures(gallery.overview(findings, simulation)))
    if simulation is not None:
        yield _section("Decisions over the stages", _figures(gallery.fans(findings, simulation)))
        yield _section("Decision rules", _figures(gallery.rules(findings, simulation)))
        title, facts = simulation._facts()
        yield _section(title, _table(facts))


def _headline(findings: Findings) -> str:
    facts = printing.facts(findings)
    tone = "bad" if findings.policy is None else "good" if findings.status == "solved" else "fair"
    summary = f"{facts['sense']} · {facts['route']} · {facts['seconds']} seconds"
    text = f'<p><span class="status {tone}">{escape(facts["status"])}</span> {escape(summary)}</p>'
    if "gap" not in facts:
        return text
    remarks = dict.fromkeys(("lower", "upper"), "no policy can do better")
    remarks[findings.policy_side] = printing.attainment(findings)
    cards = [
        (
            f"{side} bound",
            figure,
            "" if figure == "none" else f"{printing.kind_of(findings, side)}: {remarks[side]}",
        )
        for side in remarks
        for figure in [printing.amount(getattr(findings, side))]
    ]
    cards.append(("gap", facts["gap"], "as a share of the larger bound"))
    if "guaranteed" in facts:
        text += f"<p>With no sampling, the guaranteed bounds are: {facts['guaranteed']}.</p>"
    boxes = (f"<div>{name}<b>{figure}</b>{remark}</div>" for name, figure, remark in cards)
    return f'{text}<div class="cards">{"".join(boxes)}</div>'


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


def _figures(pictures: Iterable[gallery.Picture]) -> str:
    body = "\n".join(
        f'<figure><img alt="{escape(caption)}" '
        f'src="data:image/svg+xml;base64,{base64.b64encode(svg).decode()}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
        for svg, caption in pictures
    )
    return body and f'<div class="figures">{body}</div>'
