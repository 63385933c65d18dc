"""Draw folds.png from real solves. Run `python docs/images/draw_folds.py`."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure, SubFigure

import foldwise as fw

BLUE, ORANGE, GREY = "#1f6fb4", "#d9660b", "#555555"
KINK = 0.4


def draw_pyramid(row: SubFigure) -> None:
    model = fw.Model()
    point = model.random("point", fw.Uniform(-1, 1), stage=1, shape=2)
    height = model.decision("height", stage=1)
    model.add([height >= point, height >= -point])
    model.minimize(height)
    u, v = point
    results = {
        "Affine": model.solve(breakpoints=0),
        "3 breakpoints on each axis": model.solve(breakpoints=3),
        "Folds on u − v and u + v": model.solve(breakpoints=0, folds=fw.Fold([u - v, u + v], 1)),
    }

    line = np.linspace(-1, 1, 201)
    grid = np.stack(np.meshgrid(line, line), axis=-1)
    row.suptitle("Why a fold helps: the cheapest rule above max(|u|, |v|)", weight="bold")
    axes = row.subplots(1, 3, sharey=True)
    for ax, (name, result) in zip(axes, results.items(), strict=True):
        heights = result.policy.decide({"point": grid.reshape(-1, 2)})["height"].round(9)
        bands = ax.contourf(
            line, line, heights.reshape(grid.shape[:2]), np.linspace(0, 1.5, 13), cmap="Blues"
        )
        ax.set(title=f"{name}\nmean height {result.upper:.3f}", xlabel="u", aspect="equal")
        ax.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes[0].set_ylabel("v")
    for slope in (-1, 1):
        axes[2].plot(line, slope * line, "--", color=ORANGE)
    row.colorbar(bands, ax=axes, label="height", ticks=[0, 0.5, 1, 1.5])


def draw_bounds(row: SubFigure) -> None:
    model = fw.Model()
    z = model.random("z", fw.Uniform(-1, 1), stage=1)
    height = model.decision("height", stage=1)
    model.add([height >= z - KINK, height >= KINK - z])
    model.minimize(height)
    result = model.solve(breakpoints=1)

    line, nodes = np.linspace(-1, 1, 201), np.array([-1.0, 0.0, 1.0])
    optimum = (1 + KINK**2) / 2
    title = f"Why the bounds hold: one breakpoint, above |z − {KINK}|, whose mean is {optimum:.3f}"
    row.suptitle(title, weight="bold")
    hats, upper, lower = row.subplots(1, 3, sharey=True)
    for ax in (upper, lower):
        ax.plot(line, abs(line - KINK), color=GREY, label="the constraint")

    # Under each hat, z has its mean at the triangle's centroid.
    centroids = np.array([-2 / 3, 0, 2 / 3])
    for peak, centroid in zip(np.eye(3), centroids, strict=True):
        hats.fill_between(nodes, peak, alpha=0.25, facecolor=BLUE, edgecolor=GREY)
        hats.plot(centroid, 1 / 3, "o", color=ORANGE)
    hats.set_title("A rule is a weighted sum of hats\n(dots: their centres of mass)")

    upper.plot(nodes, result.policy.decide({"z": nodes})["height"], "o-", color=BLUE, label="rule")
    upper.set_title(f"Feasible at the nodes, so everywhere\nupper bound {result.upper:.3f}")

    least = abs(centroids - KINK)
    np.testing.assert_allclose(least @ [0.25, 0.5, 0.25], result.lower)
    lower.plot(centroids, least, "o", color=ORANGE, label="least mean under each hat")
    lower.set_title(f"Feasible only on average under each hat\nlower bound {result.lower:.3f}")
    for ax in (hats, upper, lower):
        ax.set(xlabel="z", xticks=nodes, ylim=(0, 1.5))
    upper.legend(frameon=False)
    lower.legend(frameon=False)


if __name__ == "__main__":
    figure = Figure(figsize=(11.5, 7.4), layout="constrained")
    top, bottom = figure.subfigures(2, 1, hspace=0.05, height_ratios=[1.1, 1])
    draw_pyramid(top)
    draw_bounds(bottom)
    figure.savefig(Path(__file__).with_name("folds.png"), dpi=90)
