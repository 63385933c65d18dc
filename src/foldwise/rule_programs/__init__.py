"""The linear programs of decision rules, which the extensive form uses too.

`lifting` makes the hat functions and their moments, `cells` cuts the support into a tree of
regions, `formulations` builds the primal and the dual program, and `rounds` solves them.

These words are used throughout:

    level          a stage at which something is learnt, counted from 1; level 0 is here and now
    entry          one scalar of the random vector
    source         entries with a joint distribution, independent of all other entries
    direction      a weighted sum of entries: an *axis* if there is one entry, and else a *fold*
    knots          the breakpoints along each direction
    block          entries that are lifted together, independent of all other blocks
    test function  one of a block's piecewise linear basis functions, such as a hat
    cell           a region of one level's values that has rules of its own
    enumerated     of a finite source: not lifted, but given a branch of the tree for each outcome
    to see         a variable sees an entry or block if its rule may depend on it
    lean rules     affine rules in which each variable sees only a few chosen entries
    side           the primal program, for the policy; or the dual one, for the lower bound
"""
