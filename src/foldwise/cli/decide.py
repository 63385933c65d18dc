"""`foldwise decide`."""

from argparse import Namespace

import numpy as np

from foldwise.cli import console, paths
from foldwise.errors import OutcomeError
from foldwise.fileio import endings
from foldwise.fileio.tables.outcomes import Outcomes, read_outcomes
from foldwise.fileio.tables.same_rows import row_order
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
    labels, taken = _labels(outcomes), None
    if arguments.taken is not None:
        others = inputs | shapes_of(contents.outputs.names)
        given = read_outcomes(arguments.taken, shapes_of(contents.names), others, **options)
        files = f"{outcomes.table.origin.name} and {given.table.origin.name}"
        order = row_order(outcomes.row_labels, given.row_labels, files)
        taken = {
            name: rows if order is None else rows[order] for name, rows in given.arrays.items()
        }
    try:
        decided = policy.decide(
            outcomes.arrays, clip=arguments.clip, repair=arguments.repair, taken=taken
        )
    except OutcomeError as error:
        raise OutcomeError(outcomes.with_line(str(error))) from error
    decisions = {name: np.asarray(value) for name, value in decided.items()}
    if arguments.output is None:
        console.answer(format_table(decisions, labels, shapes=results).removesuffix("\n"))
    else:
        write_table(arguments.output, decisions, labels, results)
    return 0


def _labels(outcomes: Outcomes) -> list[tuple[str, list[str]]]:
    """The header and the cells of each of a table's other columns, such as dates and ids."""
    table = outcomes.table
    return [(table.header[column], table.cells(column)) for column in outcomes.labels]
