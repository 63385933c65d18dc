"""Pictures of a simulation in the planner's terms: marginal values, and decisions over readings."""

from typing import TYPE_CHECKING

import numpy as np

from foldwise.arrays import Floats, Ints, highest
from foldwise.canonical.form import Form
from foldwise.canonical.names import Named
from foldwise.reporting import canvas
from foldwise.reporting.canvas import BLUE
from foldwise.reporting.charts import stage_ticks, time_axis
from foldwise.simulation import Simulation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LINES, _DOTS = 10, 400
"""The most lines in one picture, and the most outcomes that are drawn as dots."""


def row_stages(form: Form) -> Ints:
    """The stage of each of the form's rows."""
    rows = form.rows
    return highest(rows.row, rows.levels(form.decisions.stage, form.space.stage), rows.size, 1)


def prices(form: Form, array: Named, mean: Floats, paths: Floats | None, *, ax: "Axes") -> "Axes":
    """A constraint's marginal values over the stages, with a line for each of its largest parts.

    The entries of one stage are told apart by their order. `paths` adds a 5-95% band to a single
    line. Values that only ever lower a cost are drawn as savings.
    """
    saves = form.sign > 0 and mean.max() <= 0
    sign = -1.0 if saves else 1.0
    stage, flat = row_stages(form)[array.span], sign * mean.ravel()
    order = np.argsort(stage, kind="stable")
    part = np.empty(array.size, dtype=np.int64)
    part[order] = np.arange(array.size) - np.searchsorted(stage[order], stage[order])
    largest = np.argsort(-highest(part, np.abs(flat), part.max() + 1), kind="stable")[:LINES]
    for number in np.sort(largest).tolist():
        members = order[part[order] == number]
        if not flat[members].any():
            continue
        name = canvas.printable(_shared_labels(array, members), 18) if part.any() else "mean"
        (line,) = ax.plot(stage[members], flat[members], marker="o", markersize=3, label=f" {name}")
        if paths is not None and not part.any():
            band = np.quantile(
                sign * paths.reshape(len(paths), -1)[:, members], [0.05, 0.95], axis=0
            )
            ax.fill_between(stage[members], *band, color=line.get_color(), alpha=0.12, linewidth=0)
    time = time_axis(array, np.arange(array.size), stage)
    stage_ticks(ax, np.unique(stage), time)
    title, across = f"The marginal value of {array.name}", (time and time.name) or "stage"
    return canvas.label(
        ax, title, across, f"{'saved by' if saves else 'objective, for'} one more unit"
    )


def _shared_labels(array: Named, places: Ints) -> str:
    """What the entries of one line have in common, such as a reservoir's name."""
    labels, words = array.labels or (None,) * len(array.shape), []
    for axis, along in zip(labels, np.unravel_index(places, array.shape), strict=True):
        if (along == along[0]).all():
            words.append(str(along[0]) if axis is None else axis.texts[along[0]])
    return ", ".join(words) or "some entries"


def over_reading(simulation: Simulation, entry: int, *, ax: "Axes") -> "Axes":
    """One flat decision in each outcome, over the known reading that it follows most closely.

    Readings are the observables, and the random values that no observable stands for.
    """
    form = simulation._walk.form
    space, seen = form.space, form.observables.matrix.tocoo()
    array = form.decisions.names.owner(entry)
    y = simulation[array.name].reshape(-1, array.size)[:_DOTS, entry - array.start]
    groups = (
        (form.observables.names, highest(seen.row, space.level[seen.col], seen.shape[0])),
        (space.names, np.where(np.isin(np.arange(space.size), seen.col), 0, space.level)),
    )
    best, label, x = -1.0, "outcome", np.arange(len(y), dtype=float)
    for names, level in groups:
        for observed in names.visible.values():
            values = simulation[observed.name].reshape(-1, observed.size)[:_DOTS]
            known = (level[observed.span] > 0) & (level[observed.span] <= form.level[entry])
            spread = np.where(known & (np.ptp(values, axis=0) > 0), values.std(axis=0), np.nan)
            fit = np.nan_to_num(np.abs((y - y.mean()) @ values) / spread, nan=-1.0)
            if fit.max(initial=-1.0) > best:
                place = int(fit.argmax())
                best, label, x = fit[place], names.label(observed.start + place), values[:, place]
    ax.scatter(x, y, s=14, c=BLUE, alpha=0.5, linewidths=0)
    name = form.decisions.names.label(entry)
    return canvas.label(ax, f"The rule for {name}", label, name)
