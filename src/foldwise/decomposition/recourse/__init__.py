"""From which states a stage has feasible recourse in every outcome, found with no list of vertices.

`ranges` says what the state and the random values can be. `elimination` removes a stage's decisions
from its rows, and `affine_rule` shows that some rows can always be met. `conditions` joins them.
"""
