"""Choosing the pictures of a report, and drawing each as SVG."""

import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure

from foldwise.canonical.form import Form
from foldwise.policies.contents import affordable
from foldwise.reporting import charts, plot
from foldwise.reporting.findings import Findings
from foldwise.simulation import Simulation, simulate

_RULES = _FANS = 4
"""The most pictures of each kind, which keeps the page short."""
_PATH_ENTRIES, _SECONDS = 4_000_000, 4.0
"""The memory (32 MB) and the effort that a report's simulation may take."""
_FEWEST, _MOST = 20, 2000
"""The outcomes that give a 5% quantile at all, and those that give a smooth histogram."""
_STYLE = {"svg.fonttype": "none", "svg.hashsalt": "foldwise", "font.size": 10}
"""Labels stay text, so that any alphabet shows, and the fixed salt makes the bytes repeatable."""


class Picture(NamedTuple):
    """An SVG image, and what it shows in words."""

    svg: bytes
    caption: str


def simulated(findings: Findings) -> Simulation | None:
    """A simulation of the policy, as long as the model's size allows; None if nothing varies."""
    form = findings.form
    if findings.policy is None or not len(form.space.stages):
        return None
    width = form.space.size + form.observables.names.size + form.decisions.size + 1
    width += form.outputs.names.size
    most = int(np.clip(_PATH_ENTRIES // width, _FEWEST, _MOST))
    samples = affordable(findings.policy._contents.effort, _SECONDS, _FEWEST, most)
    return simulate(form, findings.policy, samples, paths=True)


def overview(findings: Findings, simulation: Simulation | None) -> Iterator[Picture]:
    if findings.history:
        yield _drawn(
            partial(charts.draw_bounds, findings), "The optimum lies between the two lines."
        )
    if simulation is not None:
        yield _drawn(partial(plot.costs, simulation), "Sampled outcomes, so these are estimates.")


def fans(findings: Findings, simulation: Simulation) -> Iterator[Picture]:
    """Fan charts of the first decisions that span several stages."""
    decisions = findings.form.decisions
    arrays = decisions.names.visible.values()
    long = [array.name for array in arrays if len(np.unique(decisions.stage[array.span])) > 1]
    for name in long[:_FANS]:
        yield _drawn(partial(plot.fan, simulation, name), f"The spread of {name} in each stage.")


def rules(findings: Findings, simulation: Simulation) -> Iterator[Picture]:
    """The rules of the decisions that vary most."""
    form, policy = findings.form, findings.policy
    assert policy is not None
    varying = np.count_nonzero(form.space.level)
    for label in _most_varying(form, simulation):
        held = " Any others are held mid-range." if varying > 1 else ""
        caption = f"{label}, over the values that move it most.{held}"
        yield _drawn(partial(plot.rule, policy, label), caption)


def _most_varying(form: Form, simulation: Simulation) -> list[str]:
    """Of the arrays that vary most, the entry that varies most."""
    names, spreads = form.decisions.names, {}
    for name, array in names.visible.items():
        if form.level[array.span].any():
            values = simulation[name].reshape(-1, array.size)
            spread = values.std(axis=0)
            if spread.max() > 1e-7 * np.abs(values).max():
                spreads[array.start + int(spread.argmax())] = spread.max()
    chosen = sorted(spreads, key=spreads.__getitem__, reverse=True)[:_RULES]
    return [names.label(index) for index in sorted(chosen)]


def _drawn(draw: Callable[..., Any], caption: str) -> Picture:
    stream = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5.6, 3.9), layout="constrained")
        draw(ax=figure.subplots())
        figure.savefig(stream, format="svg", dpi=130, metadata={"Date": None})
    return Picture(stream.getvalue(), caption)
