"""A dense simplex method for the variants of a small program, compiled to machine code.

`lp.compiled_simplex` calls it. It is trusted no more than any other solver: `lp.pooled_checks`
checks what it returns.

Three modules are ordinary Python, and import no Numba:

- `loading` links the machine code, and has it compiled first if need be.
- `cache` keeps it between runs.
- `state` describes the memory that Python and the machine code share.

The others are imported only by `build`, in a process of its own. From the top down, `batch` loops
over the variants, `simplex` solves one with steps from `dual` and `primal`, `polish` removes
rounding from the answer, `pools` brings in the rows and columns that are needed, `basis` keeps the
inverse, `setup` and `scaling` take in the program, and `vectors` and `primitives` do arithmetic.
"""
