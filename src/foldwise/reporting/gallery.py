"""Choosing the pictures of a report, and drawing each as SVG."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from matplotlib import style
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from foldwise.canonical.form import UNNAMED, Form
from foldwise.canonical.names import Named
from foldwise.errors import ModelError
from foldwise.policies.contents import affordable
from foldwise.reporting import charts, measured, plot
from foldwise.reporting.findings import Findings
from foldwise.reporting.numbers import noise_level
from foldwise.simulation import Simulation, simulate

_RULES, _FANS, _PRICES = 4, 8, 4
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
    width += form.outputs.names.size + form.rows.size
    most = int(np.clip(_PATH_ENTRIES // width, _FEWEST, _MOST))
    samples = affordable(findings.policy._contents.effort, _SECONDS, _FEWEST, most)
    if _priced(form):
        with suppress(ModelError):  # Not every policy has marginal values for single paths.
            return simulate(form, findings.policy, samples, paths=True, prices=True)
    return simulate(form, findings.policy, samples, paths=True)


def noise_in(findings: Findings, simulation: Simulation | None) -> float:
    """The size below which a decision counts as 0."""
    names = findings.form.decisions.names.visible if simulation else ()
    paths = (simulation[name] for name in names if simulation)
    return noise_level([*findings.first_stage.values(), *paths])


def progress(findings: Findings) -> Iterator[Picture]:
    """The bounds against time, if they have moved."""
    if sum(np.isfinite(step.upper - step.lower) for step in findings.history) > 1:
        caption = "The optimum lies between the two lines."
        yield _drawn(partial(charts.draw_bounds, findings), caption)


def costs(simulation: Simulation) -> Iterator[Picture]:
    if simulation.std > 1e-9 * abs(simulation.mean):
        yield _drawn(partial(plot.costs, simulation), "Sampled outcomes, so these are estimates.")


def fans(findings: Findings, simulation: Simulation) -> Iterator[Picture]:
    """Fan charts of the first outputs and decisions that span several stages, and are not all 0."""
    form, noise = findings.form, noise_in(findings, simulation)
    groups = (
        (form.outputs.names, form.outputs.levels(form.decisions.stage, form.space.stage)),
        (form.decisions.names, form.decisions.stage),
    )
    long = [
        name
        for names, stage in groups
        for name, array in names.visible.items()
        if len(np.unique(stage[array.span])) > 1 and np.abs(simulation[name]).max() > noise
    ]
    for name in long[:_FANS]:
        yield _drawn(partial(plot.fan, simulation, name), f"The spread of {name} in each stage.")


def _priced(form: Form) -> list[Named]:
    """The constraints that the user has named."""
    arrays = form.row_names.visible.values()
    return [array for array in arrays if array.size and not array.name.startswith(UNNAMED)]


def prices(
    findings: Findings, simulation: Simulation | None
) -> tuple[list[Picture], dict[str, float]]:
    """The marginal values that are not 0: pictures over the stages, and single values by label."""
    form, pictures, single = findings.form, list[Picture](), {}
    try:
        means = {array: np.asarray(findings.price(array.name)) for array in _priced(form)}
    except ModelError:
        return [], {}
    noise, stage = noise_level(means.values()), measured.row_stages(form)
    for array, mean in means.items():
        mean = np.where(np.abs(mean) > noise, mean, 0.0)
        if len(np.unique(stage[array.span])) == 1:
            for place in np.flatnonzero(mean).tolist():
                single[form.row_names.label(array.start + place)] = float(mean.flat[place])
        elif mean.any() and len(pictures) < _PRICES:
            paths = simulation.price(array.name) if simulation and simulation._walk.prices else None
            caption = f"What one more unit on the right side of {array.name} adds, on average."
            caption += " Bands hold 90% of the outcomes." * (paths is not None)
            pictures.append(_drawn(partial(measured.prices, form, array, mean, paths), caption))
    return pictures, single


def rules(findings: Findings, simulation: Simulation) -> Iterator[Picture]:
    """The rules of the decisions that vary most, over what people measure."""
    form, policy = findings.form, findings.policy
    assert policy is not None
    varying = np.count_nonzero(form.space.level)
    for entry in _most_varying(form, simulation, noise_in(findings, simulation)):
        label = form.decisions.names.label(entry)
        if form.observables.names.size:
            caption = f"{label} in sampled outcomes, over the reading that it follows most closely."
            yield _drawn(partial(measured.over_reading, simulation, entry), caption)
        else:
            held = " Any others are held mid-range." if varying > 1 else ""
            caption = f"{label}, over the values that move it most.{held}"
            yield _drawn(partial(plot.rule, policy, label), caption)


def _most_varying(form: Form, simulation: Simulation, noise: float) -> list[int]:
    """Of the arrays that vary most, the entry that varies most."""
    spreads = {}
    for name, array in form.decisions.names.visible.items():
        if form.level[array.span].any():
            values = simulation[name].reshape(-1, array.size)
            spread = values.std(axis=0)
            if spread.max() > max(noise, 1e-7 * np.abs(values).max()):
                spreads[array.start + int(spread.argmax())] = spread.max()
    return sorted(sorted(spreads, key=spreads.__getitem__, reverse=True)[:_RULES])


def _drawn(draw: Callable[..., Any], caption: str) -> Picture:
    stream = io.BytesIO()
    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(5.6, 3.9), layout="constrained")
        draw(ax=figure.subplots())
        for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
            large = 1e3 <= np.abs(axis.get_view_interval()).max() < 1e12
            if large and isinstance(axis.get_major_formatter(), ScalarFormatter):
                axis.set_major_formatter("{x:,.12g}")
        figure.savefig(stream, format="svg", dpi=130, metadata={"Date": None})
    return Picture(stream.getvalue(), caption)
