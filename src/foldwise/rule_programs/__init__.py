"""The linear programs of decision rules, which the extensive form uses too.

`lifting` makes the hat functions and their moments, `cells` cuts the support into a tree of
regions, `formulations` builds the primal and the dual program, and `rounds` solves them.
"""
