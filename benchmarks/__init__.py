"""foldwise beside its peers. Run `python -m benchmarks --help`.

`cases` lists what is run. `kinds`, `to_bound` and `to_plan` run and judge each kind of case. The
functions in `tasks` are what is timed, each in a fresh process that `measure` watches.
"""
