"""A title and a few facts, as text and as HTML."""

from collections.abc import Mapping
from html import escape


def as_text(title: str, facts: Mapping[str, str]) -> str:
    """
    >>> print(as_text("Policy", {"decisions": "buy", "rules": "3 cells"}))
    Policy
      decisions  buy
      rules      3 cells
    """
    width = max(map(len, facts))
    return "\n".join([title, *(f"  {key:<{width}}  {value}" for key, value in facts.items())])


def as_html(title: str, facts: Mapping[str, str]) -> str:
    left = 'style="text-align: left"'
    rows = "".join(
        f"<tr><th {left}>{escape(key)}</th><td {left}>{escape(value)}</td></tr>"
        for key, value in facts.items()
    )
    return f"<table><caption {left}><b>{escape(title)}</b></caption>{rows}</table>"
