"""The study's output: figure.png, solves.csv and tables.md."""

import csv
import io
import math

from study.figure import draw
from study.findings import Findings
from study.series import FAMILIES, Point, Solve
from study.store import Outcome, Store
from study.writing import duration, table, write, write_figure

_PUBLISHED = [
    ("breakpoints", Point(10, 9), "gap", ("51%", "17%", "3%")),
    ("size", Point(30, 5), "seconds", ("5 s", "2600 s", "2700 s")),
]
"""For affine, axial and general rules. The times are those of CPLEX 12.1 at 2.4 GHz."""


def write_report(store: Store, findings: dict[str, Findings]) -> str:
    """Write the three files, and return the tables."""
    text = _tables(store.seed, findings)
    write(store.folder / "tables.md", text)
    write(store.folder / "solves.csv", _sheet(store.seed, findings))
    write_figure(store.folder / "figure.png", draw(findings))
    return text


def _sheet(seed: int, findings: dict[str, Findings]) -> str:
    stream = io.StringIO()
    sheet = csv.writer(stream, lineterminator="\n")
    sheet.writerow(["series", "seed", *Solve._fields, *Outcome._fields])
    for name, found in findings.items():
        sheet.writerows([name, seed, *solve, *outcome] for solve, outcome in found.outcomes.items())
    return stream.getvalue()


def _tables(seed: int, findings: dict[str, Findings]) -> str:
    outcomes = {solve: end for found in findings.values() for solve, end in found.outcomes.items()}
    machines = "; ".join(sorted({outcome.machine for outcome in outcomes.values()}))
    parts = [
        f"Seed {seed}, with the outer approximation. Solved on: {machines or 'nothing yet'}.\n"
        "A time is the wall time of one solve, with its two bounds taken in turn on one core."
    ]
    if rows := _beside_published(findings):
        header = ["Mean", "Rules", "Instances", "foldwise", "Published"]
        parts += ["### Beside the published figures", table(header, rows)]
    for name, found in findings.items():
        parts.append(f"### {name.capitalize()}: {found.caption}")
        if found.instances:
            parts.append(_means(found))
    failed = [[*solve, outcome.error] for solve, outcome in outcomes.items() if outcome.error]
    parts.append("### Failures")
    if failed:
        parts.append("Each counts as a gap of 100%. The next run tries them again.")
    header = [*map(str.capitalize, Solve._fields), "Error"]
    parts.append(table(header, failed) if failed else "None.")
    return "\n\n".join(parts) + "\n"


def _beside_published(findings: dict[str, Findings]) -> list[list[object]]:
    rows: list[list[object]] = []
    for name, point, field, figures in _PUBLISHED:
        found = findings[name]
        if found.instances and point in found.series.points:
            what = "Gap" if field == "gap" else "Time"
            label = f"{what}, {point.regions} regions, {point.breakpoints} breakpoints"
            for family, published in zip(FAMILIES, figures, strict=True):
                ours = _column(found, family, field)[found.series.points.index(point)]
                rows.append([label, family, len(found.instances), ours, published])
    return rows


def _means(found: Findings) -> str:
    varies = found.series.varies
    columns = {varies: [f"{x:.0%}" if varies == "support" else str(x) for x in found.places]}
    for field, word in (("gap", "gap"), ("seconds", "time")):
        columns |= {f"{family} {word}": _column(found, family, field) for family in FAMILIES}
    return table([name.capitalize() for name in columns], zip(*columns.values(), strict=True))


def _column(found: Findings, family: str, field: str) -> list[str]:
    """The mean at each point, and how many of its solves failed."""
    means = found.values(family, field).mean(axis=0)
    failures = (found.values(family, "error") != "").sum(axis=0)
    texts = []
    for mean, failed in zip(means, failures, strict=True):
        text = f"{mean:.1%}" if field == "gap" else "none" if math.isnan(mean) else duration(mean)
        texts.append(f"{text} ({failed} failed)" if failed else text)
    return texts
