"""`foldwise decide`."""

from argparse import Namespace

import numpy as np

from foldwise.cli import console, paths
from foldwise.errors import OutcomeError
from foldwise.fileio import endings
from foldwise.fileio.tables.outcomes import read_outcomes
from foldwise.fileio.tables.writing import format_table, write_table
from foldwise.policies import load_policy
from foldwise.policies.observations.seen import shapes_of


def run(arguments: Namespace) -> int:
    read = [arguments.policy, arguments.outcomes, *filter(None, [arguments.taken])]
    paths.check_targets([(arguments.output, endings.TABLE)], read)
    policy = load_policy(arguments.policy)
    contents = policy._contents
    results = shapes_of(contents.names, contents.outputs.names)
    inputs = shapes_of(contents.support.names, contents.observables.names)
    options = {"encoding": arguments.encoding, "decimal": arguments.decimal, "deciding": True}
    outcomes = read_outcomes(arguments.outcomes, inputs, results, sheet=arguments.sheet, **options)
    taken = None
    if arguments.taken is not None:
        others = inputs | shapes_of(contents.outputs.names)
        taken = read_outcomes(arguments.taken, shapes_of(contents.names), others, **options).arrays
    try:
        decided = policy.decide(
            outcomes.arrays, clip=arguments.clip, repair=arguments.repair, taken=taken
        )
    except OutcomeError as error:
        raise OutcomeError(outcomes.with_line(str(error))) from error
    decisions, table = {name: np.asarray(value) for name, value in decided.items()}, outcomes.table
    labels = [
        (table.header[column], [table.cell(row, column) for row in range(len(table.lines))])
        for column in outcomes.labels
    ]
    if arguments.output is None:
        console.answer(format_table(decisions, labels, shapes=results).removesuffix("\n"))
    else:
        write_table(arguments.output, decisions, labels, results)
    return 0
