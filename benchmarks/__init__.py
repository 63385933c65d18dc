"""foldwise beside its peers. Run `python -m benchmarks --help`.

`cases` lists what is run, and `kinds` runs and judges each kind of case. The functions in `tasks`
are what is timed, each in a fresh process that `measure` watches.
"""
