"""A round solves the bounding programs of one choice of rules.

The extensive form is the round in which every outcome is a branch and nothing is lifted, so both
decision rules and the extensive form stand on this package.
"""
