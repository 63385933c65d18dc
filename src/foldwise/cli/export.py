"""`foldwise export`."""

from argparse import Namespace

from foldwise.cli import console, paths
from foldwise.fileio import endings
from foldwise.methods.decision_rules.export import export
from foldwise.session.request import Options


def run(arguments: Namespace) -> int:
    form = paths.read_model(arguments, [(arguments.file, endings.MPS)])._compile()
    options = Options(hull=arguments.hull, route=arguments.route)
    size = export(form, arguments.file, arguments.side, arguments.breakpoints or 0, options)
    bound = "an upper" if (arguments.side == "primal") == (form.sign > 0) else "a lower"
    console.answer(
        f'Wrote "{arguments.file}": {size.rows:,} rows, {size.columns:,} columns and '
        f"{size.nonzeros:,} nonzeros. Its optimum is {bound} bound."
    )
    return 0
