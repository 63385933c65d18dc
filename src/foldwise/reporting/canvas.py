"""What all pictures share: colours, axes, and labels that stay text."""

from typing import TYPE_CHECKING, Any

from foldwise.errors import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, INK = "#1f66ad", "#d9711c", "#1d2733"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a dollar sign in a user's name from starting a formula."""


def axes(ax: "Axes | None") -> "Axes":
    """The user's axes, or those of a new pyplot figure."""
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=(6.4, 4), layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise ModelError(f"ax is a {type(ax).__name__}. Give one matplotlib Axes, or leave it out.")
    return ax


def label(ax: "Axes", title: str, x: str, y: str) -> "Axes":
    """Name the picture and its axes, and tidy its frame."""
    ax.set_title(printable(title), loc="left", fontsize=11, fontweight="bold", **LITERAL)
    ax.set_xlabel(printable(x), **LITERAL)
    ax.set_ylabel(printable(y), **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_legend_handles_labels()[0]:
        legend = ax.legend(
            frameon=False, fontsize=9, ncols=4, loc="upper center", bbox_to_anchor=(0.5, -0.16)
        )
        for text in legend.get_texts():
            text.set(**LITERAL)
    return ax


def printable(text: str, most: int = 60) -> str:
    """
    >>> printable("two\\nlines"), printable("a very long name", most=9)
    ('two lines', 'a very...')
    """
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return text if len(text) <= most else text[: most - 3] + "..."


def require(value: object, kind: type, remedy: str, *, called: str = "") -> None:
    """Refuse a first argument of the wrong kind. `called` is the kind's public name, if other."""
    if not isinstance(value, kind):
        needed, given = called or kind.__name__, type(value).__name__
        raise ModelError(f"This picture needs a {needed}, not {given}. Pass {remedy}.")
