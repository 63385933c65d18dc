"""Keeping value functions in a policy, and going on from them in a later solve.

A stage's value function depends only on that stage and on those after it. So its cuts and points
still hold if all of those are unchanged, whatever has happened to the earlier stages. `matching.py`
finds out for which stages that is so, `saving.py` writes the arrays, and `restoring.py` reads them.
docs/policy-format.md lists the arrays.
"""

OWNER = "sddp"
"""The prefix of these arrays in a policy's training data."""
