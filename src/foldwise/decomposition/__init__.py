"""What SDDP and the two-stage method share.

Both solve one stage's program at many states and outcomes, turn its checked duals into cuts, and
end with a policy that solves one program a stage. The text here speaks of a minimisation.
"""
