"""The study's figure: bounds against breakpoints, gap against support, and the effect of size."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from study.findings import Findings
from study.series import FAMILIES

_COLOURS = {"affine": "#777777", "axial": "#0072b2", "general": "#d55e00"}


def draw(findings: dict[str, Findings]) -> Figure:
    figure = Figure(figsize=(13, 4.8), layout="constrained")
    axes = figure.subplot_mosaic([["bounds", "support", "gap"], ["bounds", "support", "time"]])
    counted, sized, scaled = findings["breakpoints"], findings["size"], findings["support"]
    for family in FAMILIES:
        for side, width in (("upper", 2.8), ("lower", 1.0)):
            bound = counted.standardised(family, side)
            _curve(axes["bounds"], counted, family, bound, width, f"{family}, {side}")
        _curve(axes["support"], scaled, family, scaled.values(family, "gap"))
        _curve(axes["gap"], sized, family, sized.values(family, "gap"))
        _curve(axes["time"], sized, family, sized.values(family, "seconds"))

    for name, found, across, up in (
        ("bounds", counted, "breakpoints", "bound / affine upper bound"),
        ("support", scaled, "size of the support", "gap"),
        ("gap", sized, "", "gap"),
        ("time", sized, "regions", "seconds, both bounds"),
    ):
        panel = axes[name]
        panel.set(xlabel=across, ylabel=up, xticks=found.places)
        panel.set_title("" if name == "time" else _title(found), fontsize=11)
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(alpha=0.25)
        if up == "gap":
            panel.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            panel.set_ylim(bottom=0)
    axes["support"].xaxis.set_major_formatter(PercentFormatter(1))
    if sized.instances:
        axes["time"].set_yscale("log")
    if counted.instances:
        axes["bounds"].margins(y=0.2)
        axes["bounds"].set_ylim(top=1.03)
        axes["bounds"].legend(
            ncols=3, fontsize=8, loc="lower center", frameon=False, columnspacing=1
        )
    if scaled.instances:
        axes["support"].legend(loc="upper left", frameon=False)
    figure.supxlabel(
        "Lines are means over the instances. Bands run from the 10th to the 90th percentile.",
        fontsize=9,
    )
    return figure


def _title(found: Findings) -> str:
    return found.caption + (f"\nfailed solves: {len(found.failures)}" if found.failures else "")


def _curve(
    panel: Any,
    found: Findings,
    family: str,
    values: np.ndarray,
    width: float = 1.8,
    label: str = "",
) -> None:
    """A failure's missing value leaves a hole in the curve, not a mean of the others."""
    if not found.instances:
        return
    colour = _COLOURS[family]
    low, high = np.percentile(values, [10, 90], axis=0)
    panel.fill_between(found.places, low, high, color=colour, alpha=0.15, linewidth=0)
    panel.plot(found.places, values.mean(axis=0), color=colour, lw=width, label=label or family)
