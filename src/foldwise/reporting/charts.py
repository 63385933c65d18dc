"""Pictures of a solve's progress and of a simulation."""

from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Floats, Ints, highest
from foldwise.canonical.form import Form
from foldwise.canonical.names import Named, Names
from foldwise.errors import ModelError
from foldwise.fileio.tables.axis import Axis, bracketed, read_index
from foldwise.policies.observations.faults import listing
from foldwise.reporting import canvas
from foldwise.reporting.canvas import BLUE, INK, ORANGE
from foldwise.reporting.findings import Findings, Reportable
from foldwise.reporting.numbers import figure
from foldwise.reporting.printing import percent
from foldwise.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TICKS = 6
"""So many labels such as 2025-03 fit below a chart."""


def bounds(result: Reportable, *, ax: "Axes | None" = None) -> "Axes":
    """The best lower and upper bound against the time of the solve.

    Returns:
        The axes drawn on.

    Raises:
        ModelError: `result` is not what `model.solve` returns, or `ax` is no axes.
    """
    canvas.require(result, Reportable, "what model.solve returns", called="Result")
    return draw_bounds(result._findings(), ax=ax)


def draw_bounds(findings: Findings, *, ax: "Axes | None" = None) -> "Axes":
    ax = canvas.axes(ax)
    steps = np.array([*findings.history, (findings.seconds, findings.lower, findings.upper)])
    steps[np.isinf(steps)] = np.nan
    seconds, lower, upper = steps.T
    ax.fill_between(seconds, lower, upper, step="post", color=BLUE, alpha=0.1, linewidth=0)
    for side, values in (("upper", upper), ("lower", lower)):
        if not np.isnan(values).all():
            is_policy_side, kind = (
                side == findings.policy_side,
                "sampled " * findings.is_sampled(side),
            )
            ax.step(
                seconds,
                values,
                where="post",
                color=BLUE if is_policy_side else ORANGE,
                linestyle="-" if is_policy_side else "--",
                marker="o",
                markersize=3,
                label=f"{kind}{side} bound{' (the policy)' * is_policy_side}",
            )
    if not ax.lines:
        ax.text(0.5, 0.5, "no bounds", ha="center", va="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.05 * max(findings.seconds, 1e-3))
    ax.ticklabel_format(axis="y", useOffset=False)
    return canvas.label(ax, f"Bounds against time: gap {percent(findings.gap)}", "seconds", "bound")


def costs(simulation: Simulation, *, ax: "Axes | None" = None) -> "Axes":
    """The distribution of the objective over the simulated outcomes.

    Returns:
        The axes drawn on.

    Raises:
        ModelError: `simulation` is not what `model.simulate` returns, or `ax` is no axes.
    """
    canvas.require(simulation, Simulation, "model.simulate(policy)")
    ax, values = canvas.axes(ax), simulation._tally.kept[:, 0]
    low, high = float(values.min()), float(values.max())
    count = int(np.clip(np.sqrt(len(values)), 5, 41)) | 1
    if high - low <= 1e-9 * abs(high):
        margin = 0.05 * abs(high) or 1.0
        low, high = low - margin, high + margin
    shares = np.full(len(values), 100 / len(values))
    ax.hist(values, count, range=(low, high), weights=shares, color=BLUE, alpha=0.6, ec="white")
    ax.axvline(simulation.mean, color=INK, label=f"mean {figure(simulation.mean, 6)}")
    first, last = simulation.quantile([0.05, 0.95])
    ax.axvline(first, color=ORANGE, linestyle="--", label="5% and 95% quantiles")
    ax.axvline(last, color=ORANGE, linestyle="--")
    ax.ticklabel_format(axis="x", useOffset=False)
    ax.locator_params(axis="x", nbins=6)
    what = "cost" if simulation._walk.form.sign > 0 else "payoff"
    title = f"The {what} in {simulation.samples:,} outcomes"
    return canvas.label(ax, title, f"objective ({what})", "% of outcomes")


def fan(simulation: Simulation, decision: str, *, ax: "Axes | None" = None) -> "Axes":
    """The median and quantile bands of anything that the model names, over the stages.

    Entries that share a stage are added up. A part such as "make[:, 0]" or "make[:, Itaipu]"
    picks some of them.

    Returns:
        The axes drawn on.

    Raises:
        ModelError: `decision` picks no entry, or another argument is of the wrong kind.
    """
    canvas.require(simulation, Simulation, "model.simulate(policy)")
    groups = staged(simulation._walk.form)
    arrays = {name: array for names, _ in groups for name, array in names.visible.items()}
    stages, totals, summed, time = by_stage(simulation, *picked(decision, arrays))
    return draw_fan(decision, stages, totals, time, summed=summed, ax=ax)


def draw_fan(
    title: str,
    stages: Ints,
    totals: Floats,
    time: Axis | None,
    *,
    summed: bool = False,
    ax: "Axes | None" = None,
) -> "Axes":
    ax = canvas.axes(ax)
    quantiles = np.quantile(totals, [0, 0.05, 0.25, 0.5, 0.75, 0.95, 1], axis=0)
    x = stages.astype(float)
    if len(stages) == 1:
        x, quantiles = x + [-0.25, 0.25], np.repeat(quantiles, 2, axis=1)
        ax.set_xlim(stages[0] - 1, stages[0] + 1)
    ax.plot(x, quantiles[3], color=INK, label="median")
    for low, alpha, name in ((2, 0.4, "25-75%"), (1, 0.22, "5-95%"), (0, 0.1, "sample range")):
        band = quantiles[low], quantiles[-1 - low]
        ax.fill_between(x, *band, color=BLUE, alpha=alpha, linewidth=0, label=name)
    stage_ticks(ax, stages, time)
    ax.ticklabel_format(axis="y", useOffset=False)
    what = f"{title}, total of the stage" if summed else title
    return canvas.label(ax, f"{title} over the stages", (time and time.name) or "stage", what)


def by_stage(
    simulation: Simulation, array: Named, places: Ints
) -> tuple[Ints, Floats, bool, Axis | None]:
    """The stages, each outcome's total in each, whether any has several terms, and their labels."""
    groups = staged(simulation._walk.form)
    stage = next(stage for names, stage in groups if array.name in names.visible)
    stages, owner = np.unique(stage[array.start + places], return_inverse=True)
    values = simulation[array.name].reshape(-1, array.size)[:, places]
    totals = np.zeros((len(stages), len(values)))
    np.add.at(totals, owner, values.T)
    time = time_axis(array, places, stage[array.start + places])
    return stages, totals.T, len(stages) < len(places), time


def time_axis(array: Named, places: Ints, stage: Ints) -> Axis | None:
    """The labels that name the stages of some entries, if each stage has just one, and its own."""
    _, first, owner = np.unique(stage, return_index=True, return_inverse=True)
    for axis, along in zip(array.labels, np.unravel_index(places, array.shape or 1), strict=False):
        label_places = along[first]
        if (
            axis is not None
            and (label_places[owner] == along).all()
            and len(set(label_places)) == len(label_places) > 1
        ):
            return Axis(tuple(axis.texts[place] for place in label_places), axis.name)
    return None


def stage_ticks(ax: "Axes", stages: Ints, time: Axis | None) -> None:
    if time is None:
        ax.locator_params(axis="x", integer=True)
    else:
        shown = slice(None, None, -(-len(stages) // _TICKS))
        texts = [canvas.printable(text, 16) for text in time.texts[shown]]
        ax.set_xticks(stages[shown], texts, **canvas.LITERAL)


def staged(form: Form) -> list[tuple[Names, Ints]]:
    """Each kind of array, with the stage at which each entry is known."""
    space, seen = form.space, form.observables.matrix.tocoo()
    return [
        (form.decisions.names, form.decisions.stage),
        (form.outputs.names, form.outputs.levels(form.decisions.stage, space.stage).clip(1)),
        (space.names, space.stage),
        (form.observables.names, highest(seen.row, space.stage[seen.col], seen.shape[0], 1)),
    ]


def picked(key: object, arrays: dict[str, Named]) -> tuple[Named, Ints]:
    """The array that a name or a part such as "make[:, 0]" belongs to, and the flat places."""
    readings = [(key, "")] if not isinstance(key, str) or key in arrays else list(bracketed(key))
    found = [(name, text) for name, text in readings if isinstance(name, str) and name in arrays]
    if not found:
        known = listing([f'"{each}"' for each in arrays])
        raise ModelError(f"There is no decision or random value {key!r:.60}. Use one of {known}.")
    (name, text), array = found[0], arrays[found[0][0]]
    # As in NumPy, the last axes may be left out.
    tries = (
        read_index(text + ", :" * left, array.extent, True) for left in range(len(array.shape))
    )
    index = () if name == key else next(filter(None, tries), None)
    places = np.arange(array.size).reshape(array.shape)[index or ()].ravel()
    if index is None or not len(places):
        raise ModelError(
            f'"{key}" holds no entry: "{name}" has shape {array.shape}. Give each axis a colon, '
            f"or {'a label' if array.labels else 'an index that counts from 0'}."
        )
    return array, places
