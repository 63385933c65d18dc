"""Plain implementations that tests and benchmarks compare foldwise with. They are not shipped.

They read a model's canonical form, and share no code with the lifting or the program builders.
"""
