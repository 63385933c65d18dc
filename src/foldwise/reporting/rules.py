"""The picture of a rule over one or two random entries, with any folds and cells."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from foldwise.arrays import Floats, Ints
from foldwise.canonical.names import Names
from foldwise.errors import ModelError, OutcomeError
from foldwise.policies import Policy
from foldwise.policies.observations.seen import locate
from foldwise.policies.policy import Observed
from foldwise.reporting import canvas
from foldwise.reporting.canvas import BLUE, INK, ORANGE
from foldwise.reporting.section import Section, held_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LINE, _SIDE, _DOTS = 1201, 241, 25
"""Points along a line, along each side of a square, and along a side that is drawn as dots."""
_OUTCOMES = 3000
"""More dots than this would merge."""
_FEWEST = 121
"""The fewest points that still show a shape, however slow the policy is."""
_FOLD: dict[str, Any] = {"colors": ORANGE, "linestyles": "--", "linewidths": 1, "label": "fold"}
_BORDER: dict[str, Any] = {"colors": INK, "linewidths": 0.7, "label": "cell border"}


def rule(
    policy: Policy,
    decision: str,
    over: str | Sequence[str] | None = None,
    at: "Observed | None" = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """One entry of a decision, such as "make[3]", over one or two random entries.

    By default these are the entries that move it most. The others are held at their values in
    the dict `at`, or else in the middle of their range. A policy that solves programs is drawn
    from fewer points.

    Returns:
        The axes drawn on.

    Raises:
        ModelError: `decision` is not one entry, or `over` is not one or two random entries.
        OutcomeError: The values in `at` are malformed or outside the support.
    """
    canvas.require(policy, Policy, "result.policy")
    contents, support = policy._contents, policy._contents.support
    array = locate(decision, contents.names.visible, "decision", ModelError)
    if array.size != 1:
        first = f'"{contents.names.label(array.start)}"' if array.size else "another decision"
        raise ModelError(f'"{decision}" has {array.size:,} entries. Pick one, such as {first}.')
    held = held_values(support, at)
    entries = [] if over is None else _entries(support.names, over)
    held[entries] = np.nan
    section = Section(contents, array.start, held)
    entries = entries or section.most_influential()
    if not entries:
        raise ModelError(f'"{decision}" has no random value to vary with. See policy.decide.')
    if still := [entry for entry in entries if support.level[entry] == 0]:
        raise ModelError(f'"{support.names.label(still[0])}" is constant. Pick another for over.')
    name, labels = contents.names.label(array.start), [support.names.label(e) for e in entries]
    draw = _along_one if len(entries) == 1 else _along_two
    ax = draw(section, entries, ax)
    return canvas.label(ax, f"The rule for {name}", labels[0], [*labels, name][1])


def _entries(names: Names, over: str | Sequence[str]) -> list[int]:
    keys = over if isinstance(over, list | tuple) else [over]
    arrays = [locate(key, names.visible, "random value", ModelError) for key in keys]
    entries = [e for array in arrays for e in range(array.start, array.span.stop)[:3]]
    if not 1 <= len(entries) == len(set(entries)) <= 2:
        raise ModelError(
            f"over={over!r:.60} is not one or two different random entries. "
            'Give names such as "demand", or ["price[0]", "price[1]"].'
        )
    return entries


def _require_inside(count: int) -> None:
    if not count:
        raise OutcomeError("With the values in at, the picture misses the support. Give others.")


def _along_one(section: Section, over: list[int], ax: "Axes | None") -> "Axes":
    count = section.affordable(_FEWEST, _LINE)
    x = np.linspace(section.support.low[over[0]], section.support.high[over[0]], count)
    values, regions, inside = section.on_grid(over, x[:, None])
    _require_inside(inside.sum())
    ax, borders = canvas.axes(ax), np.flatnonzero(np.diff(section.cell_of(regions)))
    if section.is_continuous(over[0]):
        # A rule may jump between cells, so the line is broken there.
        y = np.insert(np.where(inside, values, np.nan), borders + 1, np.nan)
        ax.plot(np.insert(x, borders + 1, np.nan), y, color=BLUE, linewidth=2)
    if section.is_discrete(over[0]):
        places, values = section.on_support(over, section.affordable(_FEWEST, _OUTCOMES))
        ax.scatter(places[:, 0], values, s=_dot_area(len(values)) / 3, c=BLUE, label="outcome")
    inner_regions = np.where(inside, regions, -1)
    folds = [
        place
        for region, weights, at in section.folds(over, regions, values)
        if x[1] < (place := at / weights[0]) < x[-2]
        and (inner_regions[np.searchsorted(x, place) + np.array([-2, 1])] == region).all()
    ]
    for places, style in ((np.array(folds), _FOLD), ((x[borders] + x[borders + 1]) / 2, _BORDER)):
        if len(places):
            ax.vlines(places, 0, 1, transform=ax.get_xaxis_transform(), alpha=0.6, **style)
    ax.ticklabel_format(axis="y", useOffset=False)
    return ax


def _along_two(section: Section, over: list[int], ax: "Axes | None") -> "Axes":
    from matplotlib.collections import LineCollection

    low, high = section.support.low[over], section.support.high[over]
    side = math.isqrt(section.affordable(_FEWEST, _SIDE**2))
    x, y = np.linspace(low, high, side).T
    grid = np.stack(np.meshgrid(x, y), axis=-1)
    found: tuple[Any, ...] = section.on_grid(over, grid.reshape(-1, 2))
    values, regions, inside = (part.reshape(side, side) for part in found)
    _require_inside(inside.sum())
    ax = canvas.axes(ax)
    shown: Any
    if all(map(section.is_continuous, over)):
        image = np.ma.masked_array(values, ~inside)
        shown = ax.pcolormesh(x, y, image, cmap="YlGnBu", rasterized=True)
    else:
        joint = len(set(section.support.source[over].tolist())) == 1
        most = section.affordable(_FEWEST, _OUTCOMES) if joint else min(side, _DOTS)
        places, values = section.on_support(over, most)
        area = _dot_area(len(values))
        shown = ax.scatter(
            places[:, 0], places[:, 1], s=area, c=values, cmap="YlGnBu", ec=INK, lw=0.3
        )
    ax.figure.colorbar(shown, ax=ax).formatter.set_useOffset(False)  # type: ignore[attr-defined]
    regions = np.where(inside, regions, -1)
    folds = _fold_segments(section, over, regions, values)
    for segments, style in ((folds, _FOLD), (_borders(grid, section.cell_of(regions)), _BORDER)):
        if len(segments):
            ax.add_collection(LineCollection(list(segments), **style), autolim=False)
    return ax


def _dot_area(count: int) -> float:
    return float(np.clip(20_000 / count, 9, 110))


def _fold_segments(
    section: Section, over: list[int], regions: Ints, values: Floats
) -> list[Floats]:
    """The part of each fold that lies in its own region: a segment, as regions are convex."""
    low, width = section.support.low[over], (section.support.high - section.support.low)[over]
    around, segments = np.pad(regions, 1, mode="edge"), []
    # A bend on a region's border is no fold within it.
    beside = around[:-2, 1:-1], around[2:, 1:-1], around[1:-1, :-2], around[1:-1, 2:]
    inner = np.where(np.equal(beside, regions).all(axis=0), regions, -1)
    for region, weights, at in section.folds(over, regions[regions >= 0], values):
        # In the unit square the fold is normal @ u == level. It is walked along its long axis.
        normal, level = weights * width, at - weights @ low
        steep = int(np.argmax(np.abs(normal)))
        u = np.tile(np.linspace(0, 1, 2 * len(regions))[:, None], 2)
        u[:, steep] = (level - normal[1 - steep] * u[:, 1 - steep]) / normal[steep]
        u = u[(u[:, steep] >= 0) & (u[:, steep] <= 1)]
        column, row = np.round(u * (len(regions) - 1)).astype(int).T
        if len(in_region := u[inner[row, column] == region]) > 1:
            segments.append(low + in_region[[0, -1]] * width)
    return segments


def _borders(grid: Floats, cells: Ints) -> Floats:
    """Short segments between neighbouring points of the grid that lie in different cells."""
    half, segments = (grid[1, 1] - grid[0, 0]) / 2, []
    for points, cell, across in ((grid, cells, [0, 1]), (grid.swapaxes(0, 1), cells.T, [1, 0])):
        differ = (cell[:, 1:] != cell[:, :-1]) & (cell[:, 1:] >= 0) & (cell[:, :-1] >= 0)
        middle = (points[:, 1:][differ] + points[:, :-1][differ]) / 2
        segments.append(np.stack([middle - half * across, middle + half * across], axis=1))
    return np.concatenate(segments)
