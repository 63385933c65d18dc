"""Two stages with many random values, by sample average approximation.

`replications.py` gives both bounds with a stated confidence, from sampled problems that
`l_shaped.py` solves. `plans.py` proves the first stage feasible in every outcome, which no sample
could. Users know this as part of `route="sddp"`. The text here speaks of a minimisation.
"""
