"""Gap against time, one panel for each model."""

import math
from typing import Any

from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullFormatter

from benchmarks.kinds import Record
from foldwise.session.records import relative_gap

_FLOOR = 1e-6
"""Smaller gaps are drawn here, since the scale is logarithmic."""
_STYLES: dict[str, dict[str, Any]] = {
    "automatic": {"color": "#d55e00", "marker": ".", "drawstyle": "steps-post"},
    "equally spaced": {"color": "#0072b2", "marker": "s", "markersize": 4, "linestyle": ""},
    "extensive form": {"color": "#009e73", "marker": "D", "linestyle": ""},
    "extensive form, not done": {"color": "#009e73", "marker": ">", "linestyle": ""},
    "target": {"color": "black", "marker": "+", "markersize": 11, "linestyle": ""},
}


def draw(records: list[Record]) -> Figure:
    columns = min(len(records), 4)
    rows = math.ceil(len(records) / columns)
    figure = Figure(figsize=(max(3.1 * columns, 9), 2.3 * rows + 0.8), layout="constrained")
    for number, record in enumerate(records, start=1):
        _panel(figure.add_subplot(rows, columns, number), record)
    keys = [Line2D([], [], label=label, **style) for label, style in _STYLES.items()]
    figure.legend(handles=keys, loc="outside upper center", ncols=len(keys), frameon=False)
    figure.supxlabel("seconds", fontsize=10)
    figure.supylabel("gap", fontsize=10)
    return figure


def _panel(panel: Any, record: Record) -> None:
    (gap, seconds), whole = record["goal"], record.get("whole", {})
    points = {"target": [(seconds, gap)]}
    for label, run in (("equally spaced", record["ladder"]), ("automatic", record["ours"])):
        points[label] = [(step[0], relative_gap(*step[1:])) for step in run.get("history", [])]
    points["automatic"].append((record["ours"]["seconds"], record["gap"]))
    if whole.get("end") in ("done", "capped"):
        label = "extensive form" if whole["end"] == "done" else "extensive form, not done"
        points[label] = [(whole["seconds"], 0)]
    for label, pairs in points.items():
        shown = [(time, max(share, _FLOOR)) for time, share in pairs if share < math.inf]
        panel.plot([time for time, _ in shown], [share for _, share in shown], **_STYLES[label])

    panel.set(xscale="log", yscale="log")
    panel.set_title(record["title"], fontsize=10)
    low, high = panel.get_ylim()
    panel.set_ylim(min(low, high / 20) / 1.5, 1.5 * high)
    panel.axhline(max(gap, _FLOOR), color="black", linewidth=0.6, linestyle=":")
    panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    panel.yaxis.set_major_formatter(FuncFormatter(_percent))
    for axis in (panel.xaxis, panel.yaxis):
        axis.set_minor_formatter(NullFormatter())
    panel.tick_params(labelsize=8)
    panel.spines[["top", "right"]].set_visible(False)


def _percent(value: float, _: object) -> str:
    return "exact" if value < 1.01 * _FLOOR else f"{100 * value:g}%"
