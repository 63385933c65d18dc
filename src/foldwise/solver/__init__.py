"""The seam to the solvers. Nothing outside this package imports one."""
