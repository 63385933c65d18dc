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
    paths.check_targets([(arguments.output, endings.TABLE)], [arguments.policy, arguments.outcomes])
    policy = load_policy(arguments.policy)
    contents = policy._contents
    results = shapes_of(contents.names, contents.outputs.names)
    outcomes = read_outcomes(
        arguments.outcomes,
        shapes_of(contents.support.names, contents.observables.names),
        results,
        deciding=True,
        encoding=arguments.encoding,
        decimal=arguments.decimal,
        sheet=arguments.sheet,
    )
    try:
        decided = policy.decide(outcomes.arrays, clip=arguments.clip)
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
